"""Files: images, k-space and settings."""

"""Where a PSF comes from, and whether it suits the image."""

"""What a batch leaves in its output folder, and whether that still stands."""

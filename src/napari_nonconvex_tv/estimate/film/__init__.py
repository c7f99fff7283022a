"""What the frames of a film tell of each other."""

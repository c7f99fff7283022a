"""What napari calls to open and save files."""

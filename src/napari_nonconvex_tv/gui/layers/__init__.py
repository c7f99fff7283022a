"""Arrays as napari layers, and back."""

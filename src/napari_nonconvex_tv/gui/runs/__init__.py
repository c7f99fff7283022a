"""A run in the viewer: its worker, its layers and its lifetime."""

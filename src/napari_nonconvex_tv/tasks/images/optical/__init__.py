"""Cameras that are known by their optics, and not by an image of a point."""

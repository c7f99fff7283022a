"""Fitting a microscope's aberrations to an image that it took."""

"""The blur of an image that comes with no PSF."""

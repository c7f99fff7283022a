"""Denoising, deblurring and impulse removal."""

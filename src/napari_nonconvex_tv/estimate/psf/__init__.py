"""Checking, repairing and measuring a PSF."""

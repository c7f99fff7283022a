"""Microscope makers' formats, read through the libraries of the extra `microscopes`."""

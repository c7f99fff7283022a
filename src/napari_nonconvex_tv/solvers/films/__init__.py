"""Solving the frames of a film together."""

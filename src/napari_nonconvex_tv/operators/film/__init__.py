"""Operators between the frames of a film."""

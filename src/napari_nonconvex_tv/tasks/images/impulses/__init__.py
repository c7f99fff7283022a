"""Impulse removal, with or without a blur."""

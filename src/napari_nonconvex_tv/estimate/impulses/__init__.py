"""Impulses: whether there are any, of which kind, and where."""

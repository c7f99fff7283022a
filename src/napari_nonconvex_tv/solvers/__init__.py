"""Iterations that minimise a problem."""

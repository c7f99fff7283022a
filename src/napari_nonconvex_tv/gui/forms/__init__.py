"""The controls that widgets are made of."""

"""Choosing a prior and its strength by their estimated error on a sample of the data."""

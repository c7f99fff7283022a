"""What can be learnt from the data alone."""

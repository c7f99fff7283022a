"""The side of a run that is off the GUI thread."""

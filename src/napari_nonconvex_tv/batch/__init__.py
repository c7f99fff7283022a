"""Many files: their inputs and outputs, and the command line."""

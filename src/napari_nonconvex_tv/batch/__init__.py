"""Many files, large arrays and clusters."""

"""K-space as users give it: checked, put in order, and given coil maps."""

"""What follows the solver: the Wiener step, and keeping the light."""

"""What a plausible image looks like."""

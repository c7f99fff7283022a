"""The dock Look closer: before and after, or several results, side by side with a profile."""

"""Test scenes, PSFs, sampling masks and noise."""

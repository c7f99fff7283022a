"""The untuned result beside peers that are tuned with the truth."""

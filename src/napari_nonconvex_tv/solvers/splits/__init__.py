"""The parts of a prior that the algorithms share: thresholds, shrinkage and majorisers."""

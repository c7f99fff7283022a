"""Pulseq sequences, whose .seq file says what a scan's header does not (Layton et al. 2017)."""

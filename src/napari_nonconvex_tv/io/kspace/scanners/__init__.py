"""Formats that hold a scan readout by readout, and the checks of their headers against the samples."""

"""The parts of the widget Make a PSF."""

"""BART's pair of files: complex64 values in Fortran order (.cfl) and their dimensions as text (.hdr)."""

"""TIFF and its relatives: ImageJ hyperstacks, OME-TIFF, Micro-Manager stacks, LSM and STK."""

from .opening import member_files
from .reading import read, read_as_stored, series_names
from .writing import write, write_ome

__all__ = ["member_files", "read", "read_as_stored", "series_names", "write", "write_ome"]

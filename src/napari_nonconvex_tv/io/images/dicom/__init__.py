"""DICOM series, through the optional pydicom."""

from .reading import read, series_names
from .sets import member_files
from .writing import write

__all__ = ["member_files", "read", "series_names", "write"]

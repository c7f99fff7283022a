"""Measures of an image: how close it is to a reference, and how fine its detail is."""

from .finest_period import resolution
from .reference import nonsparse_share, psnr, relative_error, rms, snr, ssim

__all__ = ["nonsparse_share", "psnr", "relative_error", "resolution", "rms", "snr", "ssim"]

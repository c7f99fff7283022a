"""PNG, and reading of JPEG and BMP."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from PIL import ExifTags, Image, PngImagePlugin

from ...notices import warn
from .details import Details
from .image_file import RECORD_KEY, ImageFile, parse_record, record_text

_PNG_BIT_DEPTH_AT = 24


def read(path: Path) -> ImageFile:
    with Image.open(path, formats=("PNG", "JPEG", "BMP")) as file:
        if getattr(file, "n_frames", 1) > 1:
            warn(f"{path.name} holds several frames; only the first is read.")
        if file.mode in ("P", "PA", "LA", "CMYK", "YCbCr"):
            data = np.array(file.convert("RGBA" if file.has_transparency_data else "RGB"))
        else:
            data = np.array(file)
        if file.format == "PNG" and data.ndim == 3 and path.read_bytes()[_PNG_BIT_DEPTH_AT] == 16:
            warn(f"Only 8 of the 16 bits of {path.name} are read. Export it as TIFF.")
        details = Details(orientation=file.getexif().get(ExifTags.Base.Orientation))
        record = parse_record(file.info.get(RECORD_KEY))
        return ImageFile(data, "YXS"[: data.ndim], record=record, details=details)


def write(path: Path, image: ImageFile) -> None:
    if (image.axes, image.data.dtype.name) not in (("YX", "uint8"), ("YX", "uint16"), ("YXS", "uint8")):
        raise ValueError(
            f"PNG holds one plane of 8 or 16 bit grey or 8 bit RGB, not {image.data.dtype} with the axes "
            f"{image.axes}. Write .tif."
        )
    text = PngImagePlugin.PngInfo()
    if image.record:
        text.add_text(RECORD_KEY, record_text(image.record))
    if image.details.inverted:
        warn("PNG cannot say that zero is white, so it looks inverted. TIFF can.")
    exif = Image.Exif()
    if image.details.orientation:
        exif[ExifTags.Base.Orientation] = image.details.orientation
    picture = Image.fromarray(np.asarray(image.data[:], image.data.dtype.name))
    picture.save(path, "PNG", pnginfo=text, exif=exif or None)

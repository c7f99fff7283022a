"""An image as a derived MR series: one file, or a folder with a file for each plane."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from ....notices import warn
from ..geometry import stored_axes
from ..image_file import RECORD_KEY, ImageFile, record_text, slabs
from ..integers import FEWEST_LEVELS, finite_range
from ..patient import LPS_TO_RAS
from ..pixels import Arranged
from ..units import LENGTH_UNITS
from .reading import COUNT, OWN_GROUP, RECORD
from .sets import library

_MR_IMAGE = "1.2.840.10008.5.1.4.1.1.4"  # the SOP class
_DERIVED_SERIES = 1000  # chosen: added to the source's series number
_SQUARE = 1e-3  # chosen: the cosine between rows and columns that is only rounding
# What must be present, but may be empty.
_OF_THE_STUDY = (
    "PatientName", "PatientID", "PatientBirthDate", "PatientSex", "StudyDate", "StudyTime", "StudyID",
    "ReferringPhysicianName", "AccessionNumber", "PatientPosition", "PositionReferenceIndicator",
    "Manufacturer",
)  # fmt: skip
_OF_THE_SCAN = ("ScanOptions", "MRAcquisitionType", "RepetitionTime", "EchoTime", "EchoTrainLength")
_OUTDATED = (
    "SmallestImagePixelValue", "LargestImagePixelValue", "SmallestPixelValueInSeries", "IconImageSequence",
    "LargestPixelValueInSeries", "PixelPaddingValue", "RealWorldValueMappingSequence", "ModalityLUTSequence",
    "RescaleSlope", "RescaleIntercept", "SliceLocation", "WindowCenterWidthExplanation", "VOILUTSequence",
)  # fmt: skip


def is_writable(image: ImageFile) -> bool:
    """What another kind of scanner took would be mislabelled."""
    return all(frame.header.get("Modality") == "MR" for frame in image.details.dicom[:1])


def write(path: Path, image: ImageFile) -> None:
    axes = stored_axes(image) or str(image.axes)
    if "S" in axes or image.data.dtype.kind == "c" or not is_writable(image):
        raise ValueError("DICOM is written for the magnitude or phase of MR images. Choose another format.")
    depth = [axes.rindex(letter) for letter in "ZN" if letter in axes][:1]
    inner = [*depth, axes.index("Y"), axes.index("X")]
    order = (*(axis for axis in range(len(axes)) if axis not in inner), *inner)
    data = Arranged(image.data, order, tuple(image.data.shape[axis] for axis in order), {})
    slices, count = data.shape[-3] if depth else 1, math.prod(data.shape[:-2])
    sources = image.details.dicom if len(image.details.dicom) == count else image.details.dicom[:1] * count
    affine, (low, high) = _affine(image, (slices, *data.shape[-2:])), finite_range(image.data)
    slope, intercept, dtype = _storage(image, low, high)
    shared = _series(image, affine, slope, intercept, slices)
    shared.WindowCenter, shared.WindowWidth = _decimals([(low + high) / 2, high - low or 1])
    shared.VOILUTFunction = "LINEAR_EXACT"  # the plain one takes no width below 1
    if count > 1:
        path.mkdir()
    for number, plane in enumerate(_planes(data)):
        time, level = divmod(number, slices)
        dataset = _from_source(sources[number].header if sources else None, shared)
        dataset.InstanceNumber = number + 1
        if "ImageOrientationPatient" in shared:  # or else each keeps the place of its source
            dataset.ImagePositionPatient = _decimals(_or_plain(affine, image)[:3] @ (0, 0, level, 1))
        if count > slices:
            dataset.TemporalPositionIdentifier, dataset.NumberOfTemporalPositions = time + 1, count // slices
        block = dataset.private_block(OWN_GROUP, RECORD_KEY, create=True)
        block.add_new(COUNT, "UL", count)
        block.add_new(RECORD, "UT", record_text(image.record) if image.record else "")
        limits = np.iinfo(dtype)
        stored = np.rint((np.nan_to_num(plane.astype(float)) - intercept) / slope).clip(
            limits.min, limits.max
        )
        grey = "MONOCHROME1" if image.details.inverted else "MONOCHROME2"
        dataset.set_pixel_data(stored.astype(dtype), grey, 16, generate_instance_uid=False)
        dataset.save_as(path / f"{number + 1:05}.dcm" if count > 1 else path, enforce_file_format=True)


def _planes(data: Any) -> Iterator[np.ndarray]:
    """A slab may be part of a plane."""
    rows: list[np.ndarray] = []
    for slab in slabs(data):
        rows.extend(slab.reshape(-1, data.shape[-1]))
        while len(rows) >= data.shape[-2]:
            yield np.array(rows[: data.shape[-2]])
            del rows[: data.shape[-2]]


def _millimetres(image: ImageFile) -> dict[str, float]:
    factor = LENGTH_UNITS[image.unit][0] * 1000 if image.unit in LENGTH_UNITS else None
    return {letter: size * factor for letter, size in image.sizes.items()} if factor else {}


def _steps(image: ImageFile) -> list[float]:
    """Along x, y and z."""
    sizes, thickness = _millimetres(image), image.details.scan and image.details.scan.slice_thickness
    return [sizes.get("X", 1), sizes.get("Y", 1), sizes.get("Z") or sizes.get("N") or thickness or 1]


def _affine(image: ImageFile, lengths: tuple[int, ...]) -> np.ndarray | None:
    """From voxels (x, y, z) to mm to the left, posterior and superior."""
    affine, scan = image.affine, image.details.scan
    if affine is not None:
        affine = np.diag([*[LENGTH_UNITS.get(image.unit or "", (1e-3,))[0] * 1000] * 3, 1]) @ affine
    elif scan is not None and image.unit == "mm":
        affine = scan.nifti_affine(dict(zip("ZYX", lengths, strict=True)), _steps(image))
    return None if affine is None else LPS_TO_RAS @ affine


def _or_plain(affine: np.ndarray | None, image: ImageFile) -> np.ndarray:
    return np.diag([*_steps(image), 1]) if affine is None else affine


def _storage(image: ImageFile, low: float, high: float) -> tuple[float, float, type]:
    """A slope, an intercept and a type: the source's if they hold the values, else the finest that do."""
    slope, intercept = image.details.dicom[0].rescaling if image.details.dicom else (1.0, 0.0)
    is_coarse = high - low < FEWEST_LEVELS * slope or not image.details.dicom
    for dtype in () if image.data.dtype.kind == "f" and is_coarse else (np.uint16, np.int16):
        stored = np.rint((np.array([low, high]) - intercept) / slope)
        if np.iinfo(dtype).min <= stored.min() and stored.max() <= np.iinfo(dtype).max:
            return slope, intercept, dtype
    dtype = np.int16 if low < 0 else np.uint16
    return float(f"{max(high, -low) / (np.iinfo(dtype).max - 1):.6g}") or 1.0, 0.0, dtype


def _series(image: ImageFile, affine: np.ndarray | None, slope: float, intercept: float, slices: int) -> Any:
    """What all its images share."""
    pydicom, now = library(), datetime.now()
    source = image.details.dicom[0].header if image.details.dicom else {}
    shared, software = pydicom.Dataset(), f"{RECORD_KEY} {version(RECORD_KEY)}"
    count = math.prod(n for a, n in zip(str(image.axes), image.data.shape, strict=True) if a not in "YX")
    is_placed = affine is not None or ("ImagePositionPatient" in source and len(image.details.dicom) == count)
    if not is_placed:
        size = "" if {"Y", "X"} <= set(_millimetres(image)) else ", with pixels of 1 mm"
        warn(f"DICOM needs a place in the patient, and none is known. The series is written as axial{size}.")
        shared.ImageComments = "The position and the orientation are not known."
    if affine is not None or not is_placed:
        columns = _or_plain(affine, image)[:3, :3].T
        sizes = np.linalg.norm(columns, axis=1)
        directions = columns / sizes[:, None]
        if abs(directions[0] @ directions[1]) > _SQUARE:
            raise ValueError("The image's rows and columns are not at right angles, as DICOM's must be.")
        shared.ImageOrientationPatient, shared.PixelSpacing = (
            _decimals(directions[:2]),
            _decimals(sizes[1::-1]),
        )
        thickness = image.details.scan and image.details.scan.slice_thickness
        shared.SliceThickness = _decimals([thickness or sizes[2]])[0] if thickness or slices > 1 else None
        if slices > 1:
            shared.SpacingBetweenSlices = _decimals([abs(columns[2] @ np.cross(*directions[:2]))])[0]
    shared.SOPClassUID, shared.Modality = _MR_IMAGE, "MR"
    shared.SeriesInstanceUID = _new_uid()
    shared.StudyInstanceUID = source.get("StudyInstanceUID") or _new_uid()
    shared.FrameOfReferenceUID = (is_placed and source.get("FrameOfReferenceUID")) or _new_uid()
    shared.SeriesNumber = int(source.get("SeriesNumber") or 0) % 10**6 + _DERIVED_SERIES
    shared.SeriesDescription = f"{source.get('SeriesDescription') or ''} nonconvex-tv".strip()[-64:]
    shared.DerivationDescription = f"Made by {software}. Not for diagnosis."
    shared.ContentDate = shared.SeriesDate = shared.InstanceCreationDate = f"{now:%Y%m%d}"
    shared.ContentTime = shared.SeriesTime = shared.InstanceCreationTime = f"{now:%H%M%S}"
    if image.interval:
        shared.TemporalResolution = _decimals([1000 * image.interval])[0]
    if (slope, intercept) != (1, 0):
        shared.RescaleSlope, shared.RescaleIntercept = _decimals([slope, intercept])
    return shared


def _from_source(source: Any, shared: Any) -> Any:
    """A new image. Of an enhanced source only the patient and the study carry over."""
    pydicom = library()
    dataset = pydicom.Dataset()
    if source is not None:
        is_classic = source.SOPClassUID == _MR_IMAGE
        for element in source:
            of_study = element.tag.group == 0x10 or element.keyword in (
                *_OF_THE_STUDY,
                "SpecificCharacterSet",
            )
            if (is_classic or of_study) and element.tag.element and element.keyword not in _OUTDATED:
                dataset.add(copy.deepcopy(element))
        reference = pydicom.Dataset()
        reference.ReferencedSOPClassUID = source.SOPClassUID
        reference.ReferencedSOPInstanceUID = source.SOPInstanceUID
        dataset.SourceImageSequence = [reference]
    dataset.update(copy.deepcopy(shared))
    for keyword in (*_OF_THE_STUDY, *_OF_THE_SCAN, *["Laterality"] * ("BodyPartExamined" not in dataset)):
        dataset.setdefault(keyword)
    dataset.setdefault("ScanningSequence", "RM")  # research mode
    dataset.setdefault("SequenceVariant", "NONE")
    dataset.ImageType = ["DERIVED", "SECONDARY", *(list(dataset.get("ImageType") or ())[2:] or ["OTHER"])]
    dataset.SOPInstanceUID = _new_uid()
    dataset.file_meta = pydicom.dataset.FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRLittleEndian
    return dataset


def _new_uid() -> str:
    """From a UUID, which needs no registered root."""
    return str(library().uid.generate_uid(prefix=None))


def _decimals(values: Any) -> list[str]:
    """DICOM allows 16 characters."""
    return [f"{value + 0:.9g}" for value in np.ravel(values).astype(float)]

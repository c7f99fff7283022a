"""The papers' test images from the user's folder, or stand-ins from the scikit-image wheel."""

from __future__ import annotations

from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path

import numpy as np
import skimage
from scipy.io import loadmat

_SUFFIXES = (".png", ".bmp", ".tif", ".tiff", ".pgm", ".jpg", ".mat")
# name: the pattern of its file's name less the suffix, and its stand-in in `skimage.data`
_SOURCES = {
    "Barbara": ("barbara*", "brick"),
    "Boat": ("boat*", "coffee"),
    "Cameraman": ("cameraman*", "camera"),
    "Couple": ("couple*", "chelsea"),
    "Fingerprint": ("fingerprint*", "grass"),
    "Hill": ("hill*", "gravel"),
    "House": ("house*", "rocket"),
    "Man": ("man", "immunohistochemistry"),
    "Monarch": ("monarch*", "coins"),
    "Peppers": ("peppers*", "astronaut"),
    "Brain": ("*brain256", "cell"),
    "BSD 1": ("test001", "camera"),
    "BSD 2": ("test002", "astronaut"),
    "BSD 3": ("test003", "coffee"),
    "BSD 4": ("test004", "chelsea"),
    "BSD 5": ("test005", "coins"),
    "BSD 6": ("test006", "rocket"),
}


@dataclass(frozen=True)
class Images:
    """Grey images in [0, 1]. With `forced_size`, all are that small."""

    folder: Path | None = None
    forced_size: int | None = None

    @property
    def size(self) -> int:
        """Of generated images and stand-ins."""
        return self.forced_size or 256

    def load(self, name: str) -> tuple[str, np.ndarray]:
        """A label that says whether it is a stand-in, and the image."""
        pattern, stand_in = _SOURCES[name]
        files = [] if self.folder is None else self.folder.rglob("*")
        found = [
            file for file in files if file.suffix.lower() in _SUFFIXES and fnmatch(file.stem.lower(), pattern)
        ]
        if not found:
            return f"{stand_in} for {name}", self._shrunk(_grey(getattr(skimage.data, stand_in)()))
        image = _read(min(found, key=lambda file: (len(file.stem), file)))
        return name, self._shrunk(image) if self.forced_size else image

    def _shrunk(self, image: np.ndarray) -> np.ndarray:
        return skimage.transform.resize(middle(image, min(image.shape)), (self.size, self.size))


def middle(image: np.ndarray, side: int) -> np.ndarray:
    """The central square."""
    return image[tuple(slice(max(n - side, 0) // 2, (n + side) // 2) for n in image.shape)]


def _read(file: Path) -> np.ndarray:
    if file.suffix.lower() != ".mat":
        return _grey(skimage.io.imread(file))
    image = np.abs(max(loadmat(file).values(), key=np.size))
    return image / image.max()


def _grey(image: np.ndarray) -> np.ndarray:
    return skimage.color.rgb2gray(image[..., :3]) if image.ndim == 3 else skimage.util.img_as_float64(image)

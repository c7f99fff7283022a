"""Which of a file's channels are written, and which of those are restored."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..io.images.geometry import of_channels
from ..io.images.image_file import ImageFile, per_channel
from ..io.images.pixels import Gathered
from ..parameters import unknown_name


def count_of(image: ImageFile) -> int:
    axes = str(image.axes)
    return int(image.data.shape[axes.index("C")]) if "C" in axes else 1


def listed_channels(text: str) -> tuple[str, ...]:
    return tuple(filter(None, (word.strip() for word in text.split(","))))


def asked_for(image: ImageFile, words: Sequence[str]) -> list[int]:
    """Each word is a channel's name, or its index from 0."""
    names, count = per_channel(image, image.channels), count_of(image)
    folded, indices = [name.casefold() for name in names], []
    for word in words:
        if word.isdecimal() and int(word[:9]) < count:
            indices.append(int(word[:9]))
        elif folded.count(word.casefold()) == 1:
            indices.append(folded.index(word.casefold()))
        else:
            raise unknown_name("channel", word, [*map(str, range(count)), *names])
    if len(set(indices)) < len(indices):
        raise ValueError(f"{', '.join(words)} names a channel twice.")
    return indices


def only(image: ImageFile, indices: Sequence[int]) -> ImageFile:
    if list(indices) == list(range(count_of(image))):
        return image
    pixels = Gathered(tuple((image.data, n) for n in indices), str(image.axes).index("C"), image.data.dtype)
    return replace(of_channels(image, indices), data=pixels, levels=())


def with_restored(whole: ImageFile, indices: Sequence[int], restored: Any) -> Any:
    """The pixels of `whole`, with these channels replaced."""
    entries = [(whole.data, channel) for channel in range(count_of(whole))]
    for place, channel in enumerate(indices):
        entries[channel] = restored, place
    return Gathered(tuple(entries), str(whole.axes).index("C"), np.dtype(restored.dtype))

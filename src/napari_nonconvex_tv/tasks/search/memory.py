"""Choices that a caller wants kept, so that another strength or stopping rule does not search again."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np

from .trial import Model, Sample

T = TypeVar("T")

_MOST_KEPT = 64  # chosen: channels of a few images
_memory: ContextVar[dict[Hashable, Any] | None] = ContextVar("memory", default=None)


@contextmanager
def remembering(memory: dict[Hashable, Any]) -> Iterator[None]:
    """Searches in this block look in `memory` first, and add to it."""
    token = _memory.set(memory)
    try:
        yield
    finally:
        _memory.reset(token)


def recalled(sample: Sample, usual: Model, question: Hashable, search: Callable[[], T]) -> T:
    """A choice is known by the problem that it was made for, so edited data or another PSF get their own."""
    memory = _memory.get()
    if memory is None:
        return search()
    digest = hashlib.sha256()
    for part in sample.parts(usual):
        problem = part.problem
        probe = problem.operator.forward(problem.start)
        for array in (problem.data_term.data, problem.data_term.weights, probe, part.data_variance()):
            digest.update(b"" if array is None else np.ascontiguousarray(array).data)
        about = problem.grid, type(problem.data_term), problem.weight, problem.bounds, problem.correlation
        digest.update(repr((about, part.solver)).encode())
    key = repr(usual), question, digest.digest()
    if (choice := memory.get(key)) is None:
        choice = memory[key] = search()
        for old in list(memory)[:-_MOST_KEPT]:
            memory.pop(old, None)
    return choice

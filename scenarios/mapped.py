"""Data that waits in files, so that its size does not count against the process's memory."""

import mmap
import tempfile
from collections.abc import Iterable, Iterator
from typing import IO, TypeVar
from weakref import WeakValueDictionary

import numpy as np

from gridstow.scenarios.arrays import Floats

T = TypeVar("T")

_MAPS: WeakValueDictionary[int, mmap.mmap] = WeakValueDictionary()


def map_file(file: IO[bytes]) -> mmap.mmap:
    """The file's content, read-only. It may be closed, and removed, afterwards."""
    mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    _MAPS[id(mapped)] = mapped
    return mapped


def on_disk(values: Floats) -> Floats:
    """A read-only copy, mapped from a file that has no name and goes when the array does."""
    with tempfile.TemporaryFile() as file:
        values.tofile(file)
        file.flush()
        return np.frombuffer(map_file(file), values.dtype).reshape(values.shape)


def release_pages() -> None:
    """Let go of the mapped pages that have been read. They return when they are read again.

    Otherwise they would stay resident until the system needs them.
    """
    for reference in _MAPS.valuerefs():
        if (mapped := reference()) is not None:
            mapped.madvise(mmap.MADV_DONTNEED)


def in_turn(pieces: Iterable[T]) -> Iterator[T]:
    """For a pass over mapped data, which then holds the pages of one piece at a time."""
    for piece in pieces:
        yield piece
        release_pages()

"""Data that waits in files, so that its size does not count against the process's memory."""

import mmap
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import IO, TypeVar
from weakref import WeakValueDictionary

import numpy as np

from gridstow.scenarios.sets import DayType

T = TypeVar("T")

_MAPS: WeakValueDictionary[int, mmap.mmap] = WeakValueDictionary()


def map_file(file: IO[bytes]) -> mmap.mmap:
    """The file's content, read-only. It may be closed, and removed, afterwards."""
    mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    _MAPS[id(mapped)] = mapped
    return mapped


def on_disk(day_types: Iterable[DayType]) -> list[DayType]:
    """The same, with their values mapped from one file that has no name and goes when they do.

    Only one of `day_types` is held at a time.
    """
    with tempfile.TemporaryFile() as file:

        def put_away(day: DayType) -> DayType:
            np.asarray(day.values, np.float64).tofile(file)
            return replace(day, values=np.broadcast_to(np.nan, day.values.shape))

        days = list(map(put_away, day_types))
        file.flush()
        ends = np.cumsum([day.values.size for day in days])
        values = np.split(np.frombuffer(map_file(file)), ends[:-1])
    return [
        replace(day, values=own.reshape(day.values.shape))
        for day, own in zip(days, values, strict=True)
    ]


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

"""A checkpoint in a folder, as numbered files that are written once and never changed.

`N-members.arrow` holds one entry of some members. `N-run.arrow` holds the caller's states, and
lists the members' files that go with them. A file is removed only when neither of the last two
checkpoints needs it, and the newer of those has reached the disk.
"""

import os
import re
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gridstow.cluster.checkpoint.memory import Entries, State
from gridstow.cluster.checkpoint.state import DamagedError, read_state, write_state
from gridstow.cluster.errors import CheckpointError

_NAME = re.compile(r"(\d{8})-(run|members)\.(arrow|partial)")

Index = defaultdict[str, dict[str, dict[int, int]]]  # by group, entry and position: a file number


class InFolder:
    """Opens the newest whole checkpoint in `folder`, or an empty one if none was ever saved."""

    def __init__(self, folder: Path, on_note: Callable[[str], None] = lambda _: None) -> None:
        self.folder = folder
        self.states: dict[str, Any] = {}
        self.seconds = 0.0
        self._index: Index = defaultdict(dict)
        self._last = max(_numbers(folder).values(), default=0)
        self._previous: set[Path] = set()  # the files of the last checkpoint
        # A killed process loses nothing that it wrote, so only a power cut needs the slow sync.
        self._syncer = ThreadPoolExecutor(1, thread_name_prefix="gridstow-checkpoint")
        self._syncing: list[Future[None]] = []

        saved = sorted(path for path in _numbers(folder) if path.name.endswith("-run.arrow"))
        faults: list[DamagedError] = []
        for path in reversed(saved):
            try:
                self._load(path)
            except DamagedError as error:
                faults.append(error)
                continue
            if faults:
                on_note(f"{faults[0]}, so the run goes on from the checkpoint before it.")
            return
        if faults:
            raise CheckpointError(
                f"{faults[0]}, and there is no earlier checkpoint that is whole. Restore the "
                "folder from a copy, or start afresh with --overwrite."
            )

    def keep(self, group: str, changes: Mapping[int, Entries]) -> None:
        by_entry: dict[str, dict[int, State]] = defaultdict(dict)
        for position, entries in changes.items():
            for entry, state in entries.items():
                by_entry[entry][position] = state
        with self.writing():
            for entry, members in by_entry.items():
                self._write("members", {"group": group, "entry": entry, "members": members})
                files = self._index[group].setdefault(entry, {})
                files |= dict.fromkeys(members, self._last)

    def recall(self, group: str, positions: Collection[int]) -> dict[int, Entries]:
        wanted: dict[int, list[tuple[int, str]]] = defaultdict(list)
        for entry, files in self._index[group].items():
            for position in files.keys() & positions:
                wanted[files[position]].append((position, entry))
        found: dict[int, Entries] = defaultdict(dict)
        for number, places in wanted.items():
            members = read_state(self._path(number, "members"))["members"]
            for position, entry in places:
                found[position][entry] = members[str(position)]
        return dict(found)

    def stored_bytes(self, group: str) -> int:
        return sum(self._path(number, "members").stat().st_size for number in self._files(group))

    def forget(self, group: str) -> None:
        self._index.pop(group, None)

    def save(self) -> None:
        with self.writing():
            while self._syncing and self._syncing[0].done():
                self._syncing.pop(0).result()
            numbers = sorted(number for group in self._index for number in self._files(group))
            path = self._write("run", {"states": self.states, "members": numbers})
            files = {path, *(self._path(number, "members") for number in numbers)}
            job = self._syncer.submit(self._sync, files, self._previous, self._last)
            self._syncing.append(job)
            self._previous = files

    def close(self) -> None:
        """Wait until the last checkpoint is on the disk."""
        self._syncer.shutdown()

    def _load(self, path: Path) -> None:
        saved = read_state(path)
        index: Index = defaultdict(dict)
        for number in saved["members"]:
            file = read_state(self._path(number, "members"))
            files = index[file["group"]].setdefault(file["entry"], {})
            files |= dict.fromkeys(map(int, file["members"]), number)
        self.states, self._index = saved["states"], index
        self._previous = {path, *(self._path(number, "members") for number in saved["members"])}

    def _files(self, group: str) -> set[int]:
        return {number for files in self._index[group].values() for number in files.values()}

    def _path(self, number: int, kind: str) -> Path:
        return self.folder / f"{number:08}-{kind}.arrow"

    def _write(self, kind: str, state: State) -> Path:
        self._last += 1
        self.folder.mkdir(parents=True, exist_ok=True)
        write_state(self._path(self._last, kind), state)
        return self._path(self._last, kind)

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Counts the time, and says what a failure to write means."""
        started = time.perf_counter()
        try:
            yield
        except OSError as error:
            raise OSError(
                f"{self.folder}: the checkpoint could not be written ({error.strerror or error}). "
                "Earlier checkpoints are whole. Make room there."
            ) from None
        finally:
            self.seconds += time.perf_counter() - started

    def _sync(self, files: set[Path], previous: set[Path], newest: int) -> None:
        for path in (*(files - previous), self.folder):
            descriptor = os.open(path, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
        for path, number in _numbers(self.folder).items():
            if number < newest and path not in files and path not in previous:
                path.unlink()


def is_saved(folder: Path) -> bool:
    return any(path.name.endswith("-run.arrow") for path in _numbers(folder))


def remove(folder: Path) -> None:
    """Remove a checkpoint's files. At any moment, what is left is whole or is no checkpoint."""
    for path in sorted(_numbers(folder), key=lambda path: ("-run" not in path.name, path)):
        path.unlink()


def _numbers(folder: Path) -> dict[Path, int]:
    names = map(_NAME.fullmatch, os.listdir(folder) if folder.is_dir() else ())  # noqa: PTH208
    return {folder / name[0]: int(name[1]) for name in names if name}

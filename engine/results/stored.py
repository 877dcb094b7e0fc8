"""A finished run, read from its folder alone. Its tables are read only as far as they are used."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import reduce
from pathlib import Path
from typing import Any, TypeVar

import pyarrow as pa
import pyarrow.compute as pc

from gridstow.engine.results import folder
from gridstow.scenarios.errors import InputError

T = TypeVar("T")

# What later commands found, and the command that writes each file.
FINDINGS = {folder.VALIDATION_FILE: "validate", folder.STATISTICS_FILE: "statistics"}


def rows_where(pieces: Iterable[pa.Table], **values: object) -> pa.Table:
    """From a table in pieces, the rows that have these values in these columns."""

    def matching(piece: pa.Table) -> pa.Table:
        matches = [pc.equal(piece[column], value) for column, value in values.items()]
        return piece.filter(reduce(pc.and_, matches)) if matches else piece

    return pa.concat_tables(map(matching, pieces))


class StoredRun:
    """`result` has no tables; `names` lists them. `made_from` is the content of study.json."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.result = folder.read_result(path, with_tables=False)
        self.made_from = folder.read_study(path)
        self.names: tuple[str, ...] = tuple(self.document(folder.RESULT_FILE).get("tables", ()))

    @property
    def study(self) -> dict[str, Any]:
        """Every key of the study, by section."""
        study: dict[str, Any] = self.made_from["study"]
        return study

    def document(self, name: str) -> dict[str, Any]:
        return folder.read_document(self.path / name)

    def finding(self, name: str, read: Callable[[dict[str, Any]], T]) -> T | None:
        """What `read` makes of one of `FINDINGS`, if it is there."""
        if not (self.path / name).exists():
            return None
        fault = InputError(
            f"{self.path / name}: the file is damaged, or is not of format {folder.FORMAT}. "
            f"Remove it, or write it again with `gridstow {FINDINGS[name]}`."
        )
        try:
            if (document := self.document(name))["format"] == folder.FORMAT:
                return read(document)
        except (InputError, KeyError) as error:
            raise fault from error
        raise fault

    def pieces(self, name: str) -> Iterator[pa.Table]:
        """A table's rows, some at a time. There is at least one piece."""
        return folder.table_pieces(self.path, name)

    def table(self, name: str, **values: object) -> pa.Table:
        """As `rows_where`."""
        return rows_where(self.pieces(name), **values)

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Raises InputError where a key or a column that is looked for is not there."""
        try:
            yield
        except KeyError as error:
            raise InputError(
                f"{self.path}: the run's files lack {error}. They were changed, or are damaged. "
                "Run the study again."
            ) from error

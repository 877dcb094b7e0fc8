"""Tables that are gathered on disk, so that their size does not count against memory."""

import tempfile
from collections.abc import Iterator

import pyarrow as pa

from gridstow.scenarios.mapped import in_turn, map_file

ROWS_AT_ONCE = 1 << 15


class Spool:
    """Takes a table in pieces, and gives it back memory-mapped. Its file has no name."""

    def __init__(self, schema: pa.Schema) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115  (`table` closes it)
        self._writer = pa.ipc.new_stream(self._file, schema)

    def append(self, piece: pa.Table) -> None:
        self._writer.write_table(piece)

    def table(self) -> pa.Table:
        with self._file:
            self._writer.close()
            self._file.flush()
            reader = pa.ipc.open_stream(pa.py_buffer(map_file(self._file)))
        return pa.Table.from_batches(list(in_turn(reader)), reader.schema)


def pieces_of(table: pa.Table) -> Iterator[pa.Table]:
    """Its rows, some at a time. There is at least one piece."""
    starts = range(0, max(len(table), 1), ROWS_AT_ONCE)
    return in_turn(table.slice(start, ROWS_AT_ONCE) for start in starts)

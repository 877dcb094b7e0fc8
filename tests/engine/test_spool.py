"""Tables and scenarios that wait in files."""

import numpy as np
import psutil
import pyarrow as pa

from gridstow.engine.results.spool import Spool, pieces_of
from gridstow.scenarios.mapped import in_turn, on_disk
from gridstow.scenarios.sets import DayType

PIECES, ROWS = 100, 125_000  # a megabyte each


def summed(arrays):
    """Their sum, and the most that the resident memory rose on the way, in MB."""
    resident = psutil.Process().memory_info
    total, start, most = 0.0, resident().rss, 0
    for array in arrays:
        total, most = total + array.sum(), max(most, resident().rss - start)
    return total, most / 1e6


def test_a_pass_over_a_spooled_table_holds_little_of_it():
    spool = Spool(pa.schema({"kw": pa.float64()}))
    for number in range(PIECES):
        spool.append(pa.table({"kw": np.full(ROWS, float(number))}))
    table = spool.table()
    for _ in range(2):  # pages that were let go come back
        total, most_mb = summed(piece["kw"].to_numpy() for piece in pieces_of(table))
        assert total == ROWS * sum(range(PIECES))
        assert most_mb < PIECES / 5


def test_a_pass_over_values_on_disk_holds_little_of_them():
    days = on_disk(
        DayType(str(number), 1.0, ("only",), np.ones(1), np.full((5, 1, ROWS // 5), float(number)))
        for number in range(PIECES)
    )
    arrays = [day.values for day in days]
    assert all(day.values[-1, 0, -1] == int(day.name) for day in in_turn(days))
    total, most_mb = summed(in_turn(arrays))
    assert total == ROWS * sum(range(PIECES))
    assert most_mb < PIECES / 5 < summed(arrays)[1]


def test_an_empty_table_is_one_piece_with_its_columns():
    schema = pa.schema({"kw": pa.float64()})
    [piece] = pieces_of(Spool(schema).table())
    assert (piece.schema, len(piece)) == (schema, 0)

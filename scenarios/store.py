"""Scenario sets as Arrow IPC files: one record batch, of one row, for each day type."""

import json
import os
import uuid
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from gridstow.scenarios.errors import InputError
from gridstow.scenarios.formats.arrow import float_view
from gridstow.scenarios.formats.columnar import ARROW_MAGIC
from gridstow.scenarios.formats.files import damaged, read_bytes
from gridstow.scenarios.mapped import in_turn, map_file
from gridstow.scenarios.sets import DayType, ScenarioSet

FORMAT = 1
FORMAT_KEY = b"gridstow.format"
SCHEMA = pa.schema(
    [
        ("day_type", pa.string()),
        ("days", pa.float64()),
        ("scenarios", pa.list_(pa.string())),
        ("probability", pa.list_(pa.float64())),
        ("values", pa.large_list(pa.float64())),
    ]
)


def write_set(scenario_set: ScenarioSet, path: Path) -> None:
    """Write the set. `path` holds either its old content or all of the new, at any moment."""
    schema = SCHEMA.with_metadata(
        {
            FORMAT_KEY: str(FORMAT),
            b"gridstow.series": json.dumps(scenario_set.series),
            b"gridstow.steps": str(scenario_set.steps),
            b"gridstow.provenance": json.dumps(dict(scenario_set.provenance), allow_nan=False),
        }
    )
    partial = path.parent / f".{uuid.uuid4().hex}.partial"
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with partial.open("wb") as file:
            with pa.ipc.new_file(file, schema) as writer:
                for day in in_turn(scenario_set.day_types):
                    writer.write_batch(_batch(day, schema))
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        partial.unlink(missing_ok=True)


def is_stored_set(path: Path) -> bool:
    """Whether the file is a scenario set, and not a table."""
    if path.is_dir() or read_bytes(path, len(ARROW_MAGIC)) != ARROW_MAGIC:
        return False
    return FORMAT_KEY in (_open(path).schema.metadata or {})


def read_set(path: Path) -> ScenarioSet:
    """Map a stored set into memory. Its values are read-only views of the file."""
    if not is_stored_set(path):
        raise InputError(
            f"{path}: this is not a stored scenario set. Make one with `gridstow scenarios`."
        )
    reader = _open(path)
    metadata = reader.schema.metadata
    try:
        version = int(metadata[FORMAT_KEY])
        if version > FORMAT:
            raise InputError(
                f"{path}: the scenario set has format {version}, and this gridstow reads up to "
                f"format {FORMAT}. Upgrade gridstow, or build the set again with this one."
            )
        if not reader.schema.equals(SCHEMA) or not reader.num_record_batches:
            raise ValueError("it lacks the columns or the rows of a scenario set")
        series = tuple(json.loads(metadata[b"gridstow.series"]))
        steps = int(metadata[b"gridstow.steps"])
        day_types = tuple(
            _day_type(reader.get_batch(i), len(series), steps)
            for i in in_turn(range(reader.num_record_batches))
        )
        return ScenarioSet(series, day_types, json.loads(metadata[b"gridstow.provenance"]))
    except (pa.ArrowException, OSError, KeyError, ValueError) as error:
        raise damaged(path, error) from None


def _batch(day: DayType, schema: Any) -> Any:
    values = pa.array(np.ravel(day.values), pa.float64())
    columns = [
        [day.name],
        [day.days],
        [day.scenarios],
        [day.probability],
        pa.LargeListArray.from_arrays([0, len(values)], values),
    ]
    return pa.record_batch(columns, schema=schema)


def _day_type(batch: Any, series: int, steps: int) -> DayType:
    batch.validate(full=True)
    (name,) = batch["day_type"].to_pylist()
    (days,) = batch["days"].to_pylist()
    (scenarios,) = batch["scenarios"].to_pylist()
    probability = float_view(batch["probability"].values).reshape(len(scenarios))
    values = float_view(batch["values"].values).reshape(series, len(scenarios), steps)
    if not (probability.min() >= 0 and abs(probability.sum() - 1) < 1e-6):
        raise ValueError(f"the probabilities of day type {name!r} are no distribution")
    if not (np.isfinite(values.sum()) and 0 <= days < np.inf):
        raise ValueError(f"day type {name!r} has values that are not finite")
    return DayType(name, days, tuple(scenarios), probability, values)


def _open(path: Path) -> Any:
    try:
        with path.open("rb") as file:
            return pa.ipc.open_file(pa.py_buffer(map_file(file)))
    except (pa.ArrowException, OSError) as error:
        raise damaged(path, error) from None

"""The run folder: checking that it is free, writing a result into it, and reading one back."""

import json
import math
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from gridstow.engine.results.lock import LOCK_FILE, locked
from gridstow.engine.results.model import Replay, Result, Site
from gridstow.engine.results.spool import pieces_of
from gridstow.scenarios.errors import InputError

FORMAT = 1
RESULT_FILE = "result.json"
STUDY_FILE = "study.json"
REPORT_FILE = "report.html"
VALIDATION_FILE = "validation.json"
STATISTICS_FILE = "statistics.json"
CHECKPOINT_FOLDER = "checkpoint"
FAILED_MODEL = "failed-subproblem"
_STAGING = ".incoming"
_FORMAT_KEY = b"gridstow.format"


def _check_writable(folder: Path) -> None:
    """Raise InputError unless files can be made in `folder`. This creates nothing."""
    try:
        nearest = next(path for path in (folder, *folder.absolute().parents) if _exists(path))
        if not nearest.is_dir():
            raise InputError(f"{nearest}: this is not a folder. Choose another place to write to.")
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(
            f"{folder}: cannot write there ({error.strerror}). Choose another place to write to."
        ) from None


def check_run_folder(folder: Path, *, overwrite: bool, resume: bool, held: bool = False) -> None:
    """Raise InputError unless a run may write to `folder`. `held` says that it has the lock."""
    if overwrite and resume:
        raise InputError("--resume goes on with a run, and --overwrite replaces it. Give only one.")
    _check_writable(folder)
    if not held and (folder / LOCK_FILE).exists():
        with locked(folder):  # it may be a killed run's
            pass
    names = {path.name for path in folder.iterdir()} - {LOCK_FILE} if folder.exists() else set()
    if overwrite or not names:
        return
    if resume:  # other files, such as a log, may lie beside a run that is yet to begin
        at_risk = names & {STUDY_FILE, REPORT_FILE} or any(folder.glob("*.parquet"))
        if not at_risk or names & {CHECKPOINT_FOLDER, RESULT_FILE}:
            return
    if CHECKPOINT_FOLDER in names:
        raise InputError(
            f"{folder}: this folder holds a run that has not finished. Add --resume to go on with "
            "it or --overwrite to start afresh, or choose another --out."
        )
    holds = "holds an earlier run" if RESULT_FILE in names else "is not empty"
    raise InputError(
        f"{folder}: this folder {holds}. Choose another --out, or add --overwrite to "
        "replace a run's files in it."
    )


def check_inputs_are_safe(folder: Path, inputs: Iterable[Path]) -> None:
    """Raise InputError if a run's files could replace one of its inputs, as lines.parquet would."""
    for path in inputs:
        named_alike = path.suffix == ".parquet" or path.name in (RESULT_FILE, STUDY_FILE)
        homes = (path.parent.resolve(), path.resolve().parent)
        if (named_alike and folder.resolve() in homes) or (
            (folder / CHECKPOINT_FOLDER).resolve() in homes
        ):
            raise InputError(
                f"{folder}: this folder holds the input {path.name}, which the run's own files "
                "could replace. Choose another --out."
            )


def check_output_file(path: Path, inputs: Iterable[Path], *, overwrite: bool) -> None:
    """Raise InputError unless a command may write the single file `path`."""
    _check_writable(path.parent)
    if path.is_dir():
        raise InputError(f"{path}: this is a folder. Name a file for --out.")
    if path.resolve() in (other.resolve() for other in inputs):
        raise InputError(f"{path}: this is an input of the study. Choose another --out.")
    if _exists(path) and not overwrite:
        raise InputError(f"{path}: this file exists. Choose another --out, or add --overwrite.")


def write_result(folder: Path, result: Result, study: Mapping[str, Any]) -> None:
    """Write all but the report. An earlier run is touched only once the new files are complete.

    The result file arrives last, so a folder that has one has that result's tables too.
    """
    staging = folder / _STAGING
    shutil.rmtree(staging, ignore_errors=True)  # a killed run's
    staging.mkdir(parents=True)
    try:
        for name, table in result.tables.items():
            _write_table(_table_path(staging, name), table)
        write_document(
            staging / STUDY_FILE, {"format": FORMAT, **study, "folder": str(folder.resolve())}
        )
        write_document(staging / RESULT_FILE, {"format": FORMAT, **as_document(result)})
        for path in staging.iterdir():  # on the disk, before the checkpoint is given up for them
            with path.open("r+b") as file:
                os.fsync(file.fileno())
    except BaseException:
        shutil.rmtree(staging)
        raise
    for path in _earlier_files(folder):
        path.unlink(missing_ok=True)
    for path in sorted(staging.iterdir(), key=lambda path: path.name == RESULT_FILE):
        path.replace(folder / path.name)
    staging.rmdir()


def _write_table(path: Path, table: pa.Table) -> None:
    metadata = {**(table.schema.metadata or {}), _FORMAT_KEY: str(FORMAT)}
    # Floats seldom repeat, and finding that out takes ten times as long as writing them.
    labels = [field.name for field in table.schema if not pa.types.is_floating(field.type)]
    schema = table.schema.with_metadata(metadata)
    with parquet.ParquetWriter(path, schema, use_dictionary=labels) as writer:
        for piece in pieces_of(table):
            writer.write_table(piece)


def write_report(folder: Path, page: str) -> None:
    _write_whole(folder / REPORT_FILE, page)


def write_document(path: Path, document: Mapping[str, Any]) -> None:
    _write_whole(path, json.dumps(_strict(document), indent=2, allow_nan=False) + "\n")


def _write_whole(path: Path, text: str) -> None:
    partial = path.with_name(f".{path.name}.partial")
    try:
        partial.write_text(text, encoding="utf-8")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def read_result(folder: Path, *, with_tables: bool = True) -> Result:
    """The result in a run folder. Raises InputError for any other format."""
    path = folder / RESULT_FILE
    document = read_document(path)
    _check_format(path, document.get("format"))
    try:
        names = document["tables"] if with_tables else ()
        tables = {name: pa.concat_tables(table_pieces(folder, name)) for name in names}
        return from_document(document, tables)
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path}: the file is damaged ({error!r}). Run the study again.") from None


def read_study(folder: Path) -> dict[str, Any]:
    """What the run in a folder was made from."""
    document = read_document(folder / STUDY_FILE)
    _check_format(folder / STUDY_FILE, document.get("format"))
    return document


def from_document(document: Mapping[str, Any], tables: Mapping[str, pa.Table]) -> Result:
    values = {field.name: document[field.name] for field in fields(Result)}
    values |= {
        "sites": tuple(_record(Site, site) for site in document["sites"]),
        "metrics": {key: x for key, x in document["metrics"].items() if x is not None},
        "replay": document["replay"] and _record(Replay, document["replay"]),
        "warnings": tuple(document["warnings"]),
        "tables": tables,
    }
    return Result(**values)


def _exists(path: Path) -> bool:
    return path.is_symlink() or path.exists()


def _table_path(folder: Path, name: str) -> Path:
    return folder / f"{name}.parquet"


def as_document(result: Result) -> dict[str, Any]:
    return {field.name: getattr(result, field.name) for field in fields(Result)} | {
        "sites": [asdict(site) for site in result.sites],
        "replay": result.replay and asdict(result.replay),
        "tables": list(result.tables),
    }


def _strict(value: object) -> object:
    """Plain Python values, with None for the numbers that JSON does not have."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _earlier_files(folder: Path) -> list[Path]:
    """The files of an earlier run that the new ones might not replace, its result file first."""
    try:
        names = read_document(folder / RESULT_FILE).get("tables")
    except InputError:  # Without a readable list, no table is known to be the run's own.
        names = None
    listed = names if isinstance(names, list) else []
    tables = [path for path in folder.glob("*.parquet") if path.stem in listed]
    models = [folder / f"{FAILED_MODEL}{suffix}" for suffix in (".npz", ".mps")]
    files = (RESULT_FILE, REPORT_FILE, VALIDATION_FILE, STATISTICS_FILE)
    return [*(folder / name for name in files), *tables, *models]


def read_document(path: Path) -> dict[str, Any]:
    try:
        document = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}). Name the folder of a finished run."
        ) from None
    except ValueError as error:
        raise InputError(f"{path}: the file is damaged ({error}). Run the study again.") from None
    if not isinstance(document, dict):
        raise InputError(f"{path}: this is not a result. Name the folder of a finished run.")
    return document


def _record(kind: type[Site | Replay], values: Mapping[str, Any]) -> Site | Replay:
    """Keys that a later version added within the same format are passed over."""
    return kind(**{field.name: values[field.name] for field in fields(kind)})


def table_pieces(folder: Path, name: str) -> Iterator[pa.Table]:
    """A table's rows, some at a time. There is at least one piece."""
    path = _table_path(folder, name)
    try:
        with parquet.ParquetFile(path) as file:
            _check_format(path, (file.schema_arrow.metadata or {}).get(_FORMAT_KEY, b"").decode())
            if not file.num_row_groups:
                yield file.read()
            for number in range(file.num_row_groups):  # Each thread would keep memory of its own.
                yield file.read_row_group(number, use_threads=False)
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"{path}: cannot be read ({error}). Run the study again.") from None


def _check_format(path: Path, found: object) -> None:
    if str(found) != str(FORMAT):
        raise InputError(
            f"{path}: its format is {found or 'not stated'}, and this version of gridstow reads "
            f"format {FORMAT}. Open it with the version that wrote it, or run the study again."
        )

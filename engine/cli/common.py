"""The options and the error handling that several commands share."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, NoReturn

import typer

from gridstow.cluster.errors import AddressError, CheckpointError, ClusterError
from gridstow.decomposition.errors import SolverError
from gridstow.scenarios.errors import InputError

EXIT_FAILED = 1
EXIT_BAD_INPUT = 2
EXIT_BY_STATUS = {"optimal": 0, "infeasible": 3, "stopped": 4, "unbounded": EXIT_FAILED}
RESUME = "The finished work is saved. The same command with --resume goes on from it."

StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="The study file (TOML).")]
RunFolder = Annotated[Path, typer.Argument(metavar="RUN_DIR", help="The folder of a finished run.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace this command's files there.")]
Seed = Annotated[int, typer.Option(min=0, metavar="N", help="Seed of the draws.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a key of the study, as in horizon.years=5. May be repeated.",
    ),
]
Workers = Annotated[
    int | None,
    typer.Option(
        min=0,
        metavar="N",
        help="Worker processes; 0 stays in this one. Default: the cores, or a cluster's free CPUs.",
    ),
]
Address = Annotated[
    str | None,
    typer.Option(
        metavar="RAY",
        envvar="RAY_ADDRESS",
        help="HOST:PORT of a Ray cluster to join, or auto. Default: start a Ray on this machine.",
    ),
]
Resume = Annotated[
    bool, typer.Option("--resume", help="Go on from that folder's checkpoint, if it has one.")
]


def note(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def resume_advice(checkpoint: Path) -> Callable[[], str]:
    from gridstow.cluster.checkpoint.folder import is_saved

    return lambda: f"\n{RESUME}" * is_saved(checkpoint)


@contextmanager
def errors_as_messages(advice: Callable[[], str] = lambda: "") -> Iterator[None]:
    """A failure that is no defect of the program ends it without a traceback."""
    try:
        yield
    except InputError as error:
        count = len(error.faults)
        faults = "".join(f"\n  - {fault}" for fault in error.faults)
        fail(f"{count} fault{'s' * (count != 1)} in the input:{faults}", EXIT_BAD_INPUT)
    except AddressError as error:
        fail(f"Error: {error}", EXIT_BAD_INPUT)
    except (SolverError, ClusterError, CheckpointError, OSError) as error:
        fail(f"Error: {error}{advice()}", EXIT_FAILED)
    except MemoryError:
        fail(f"Error: out of memory. Use fewer scenarios, steps or workers.{advice()}", EXIT_FAILED)
    except KeyboardInterrupt:
        fail(f"Interrupted.{advice()}", EXIT_BY_STATUS["stopped"])


def fail(message: str, code: int) -> NoReturn:
    typer.echo(message, err=True)
    raise typer.Exit(code)


def listed(option: str, text: str, *, whole: bool, least: float, example: str) -> list[float]:
    """The numbers of an option such as `--workers 1,2,4`, ascending and each once."""
    try:
        numbers = sorted({(int if whole else float)(word) for word in text.split(",")})
    except ValueError:
        numbers = []
    if not numbers or not all(least <= number < 1e15 for number in numbers):
        raise InputError(
            f"{option} is {text!r}; it must list {'whole ' * whole}numbers of {least:g} or more, "
            f"such as {example}."
        )
    return numbers

"""The workers of a command that may take long, with its lock and its checkpoint."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridstow.cluster.checkpoint.folder import InFolder, is_saved, remove
from gridstow.cluster.errors import CheckpointError
from gridstow.cluster.executor import caller_has_ray, open_executor, usable_cores
from gridstow.cluster.joined.client import check_address
from gridstow.cluster.protocol import Executor
from gridstow.cluster.stopping import Stop
from gridstow.engine.control import Control
from gridstow.engine.results.lock import locked
from gridstow.engine.results.provenance import provenance
from gridstow.engine.results.resume import check_same_study
from gridstow.engine.study.load import Inputs
from gridstow.scenarios.errors import InputError

if TYPE_CHECKING:
    from gridstow.engine.robust_dispatch.inputs import Operation


def cluster_address(given: str | None) -> str | None:
    """A Ray that the caller has started comes before RAY_ADDRESS."""
    if given is None and not caller_has_ray():
        return os.environ.get("RAY_ADDRESS") or None
    return given


def check_cluster_address(workers: int | None, given: str | None) -> None:
    """To be called before a folder is touched, as bad input must leave it as it was."""
    if workers != 0 and (address := cluster_address(given)) is not None:
        check_address(address)


def local_workers(workers: int | None, address: str | None) -> int | None:
    """How many workers start on this machine; None if they are on a cluster."""
    if workers != 0 and (cluster_address(address) is not None or caller_has_ray()):
        return None
    return usable_cores() if workers is None else workers


def checkpoint_folder(out: Path, command: str) -> Path:
    return out / f"{command}-checkpoint"


@dataclass(frozen=True)
class Workplace:
    """`workers` is None for one per core, and 0 to stay in this process. They run on the cluster at
    `address`, else on a Ray that the caller has started, else on the cluster at RAY_ADDRESS, else
    on an embedded Ray. Without `resume`, an earlier checkpoint is given up. `on_note` hears of
    lost workers and the like.
    """

    workers: int | None = None
    address: str | None = None
    resume: bool = False
    on_note: Callable[[str], None] = lambda _: None

    def __post_init__(self) -> None:
        check_cluster_address(self.workers, self.address)

    def executor(
        self, module: str, patience_s: float, on_note: Callable[[str], None]
    ) -> AbstractContextManager[Executor]:
        """The workers import `module` while they start."""
        address = cluster_address(self.address)
        return open_executor(
            self.workers, [module], address=address, patience_s=patience_s, on_note=on_note
        )

    @contextmanager
    def open(
        self,
        out: Path,
        command: str,
        inputs: "Inputs | Operation",
        options: Mapping[str, Any],
        module: str,
    ) -> Iterator[tuple[Executor, Control]]:
        """The checkpoint is removed once the work has ended without an exception, so write its
        result inside."""
        folder, stop = checkpoint_folder(out, command), Stop()
        with stop.watching(self.on_note), locked(out):
            if not self.resume:
                remove(folder)
            try:
                checkpoint = InFolder(folder, self.on_note)
            except CheckpointError as error:
                raise InputError(str(error)) from None
            if is_saved(folder):
                self.on_note("Resuming from the checkpoint.")
            made_from = provenance(inputs)
            check_same_study(out, checkpoint.states.setdefault("made_from", made_from), made_from)
            for name, was in checkpoint.states.setdefault("options", options).items():
                if was != options[name]:
                    raise InputError(
                        f"{out} cannot be resumed: --{name} was {was}, and is now "
                        f"{options[name]}. Put that back, or leave out --resume."
                    )
            executor = self.executor(module, inputs.study.solver.worker_patience_s, self.on_note)
            with closing(checkpoint), stop.interruptible(), executor as opened:
                yield opened, Control(checkpoint=checkpoint, stop=stop)
            remove(folder)
            with suppress(OSError):
                folder.rmdir()

"""What solving a user's model stands on: workers, progress, a checkpoint and a run folder."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from gridstow.cluster.checkpoint.folder import InFolder, is_saved
from gridstow.cluster.errors import CheckpointError, ClusterError
from gridstow.cluster.executor import open_executor
from gridstow.cluster.protocol import Executor
from gridstow.cluster.stopping import Stop
from gridstow.decomposition.errors import SubproblemError
from gridstow.decomposition.protocol import Round, Settings, Solution
from gridstow.decomposition.twostage.search import Search
from gridstow.engine.cli.common import note
from gridstow.engine.cli.progress import show_progress
from gridstow.engine.control import Control, time_spent
from gridstow.engine.models.answer import METHOD, Answer
from gridstow.engine.models.options import Options
from gridstow.engine.results import folder
from gridstow.engine.results.failed import with_model_saved
from gridstow.engine.results.lock import locked
from gridstow.engine.results.provenance import described_files, versions
from gridstow.engine.results.resume import remove_checkpoint
from gridstow.engine.workplace import check_cluster_address, cluster_address
from gridstow.scenarios.errors import InputError

_DECIDING = ("gap", "statistics", "replications", "replication_size", "seed")


class _Finished(Exception):
    """The folder holds the answer already."""


class Session:
    """One call of a solve function. `model` and `files` say what is solved.

    `deciding` has what else, besides the options, tells this call's answer from another's.
    """

    executor: Executor
    control: Control

    def __init__(
        self,
        options: Options,
        model: Mapping[str, Any],
        files: Mapping[str, Path],
        warnings: Sequence[str] = (),
        deciding: Mapping[str, str] | None = None,
    ) -> None:
        check_cluster_address(options.workers, options.address)
        self.deciding = {name: getattr(options, name) for name in _DECIDING} | dict(deciding or {})
        self.options, self._warnings = options, tuple(warnings)
        self._out = None if options.out is None else Path(options.out)
        self._made_from: dict[str, Any] = {
            "model": dict(model),
            "options": self.deciding,
            "inputs": described_files(files),
            "versions": versions(),
        }
        self._search: Search | None = None
        self._names: Sequence[str] = ()
        self._maximise = False
        self._notes: list[str] = []

    def run(self, work: Callable[["Session"], Answer], preload: Sequence[str]) -> Answer:
        """`work` hosts the model on `executor`, and calls `begin` before it searches."""
        started, options, stop = time.perf_counter(), self.options, Stop()
        showing = show_progress(exact=True) if options.progress else nullcontext(lambda _: None)
        with stop.watching(note), self._checkpoint() as checkpoint:
            try:
                with showing as show:
                    self.control = Control(show, checkpoint, stop)
                    answer = replace(self._work(work, preload), warnings=self._warnings)
            except _Finished:
                assert self._out is not None
                self._note(f"The run in {self._out} had finished. This is its result.")
                return Answer.of_result(folder.read_result(self._out))
            if checkpoint and self._out:
                checkpoint.close()
                self._write(self._out, answer, time.perf_counter() - started)
        return answer

    def begin(
        self,
        digest: str,
        names: Sequence[str],
        make: Callable[[Settings], Search],
        *,
        maximise: bool = False,
    ) -> Search:
        """The search, as far as the checkpoint has it. `digest` tells this model from any other."""
        options, control = self.options, self.control
        self._made_from["model"]["sha256"] = digest
        self._check_earlier_run(digest)
        self._names, self._maximise = names, maximise

        def report(state: Round) -> None:
            control.report("search", state, negated=maximise)

        def save() -> None:
            control.save(METHOD, {"digest": digest, "search": search.state()})

        search = make(
            Settings(options.gap, options.max_rounds, control.stop, on_round=report, on_learnt=save)
        )
        if saved := control.saved(METHOD):
            self._note("Resuming from the checkpoint.")
            search.restore(saved["search"])
        control.begin(options.time_limit_s)
        self._search = search
        return search

    def answer(self, solution: Solution) -> Answer:
        return Answer.of(solution, self._names, maximise=self._maximise)

    def _work(self, work: Callable[["Session"], Answer], preload: Sequence[str]) -> Answer:
        options, stop = self.options, self.control.stop
        try:
            with ExitStack() as stack, stop.interruptible():
                address = cluster_address(options.address)
                opening = open_executor(
                    options.workers, preload, address=address, on_note=self._note
                )
                self.executor = stack.enter_context(opening)
                return work(self)
        except SubproblemError as error:
            if self._out is None:
                raise
            raise with_model_saved(error, self._out) from None
        except (KeyboardInterrupt, ClusterError) as error:
            # A scheduler that ends a job signals its workers too.
            if self._search is None or not (isinstance(error, KeyboardInterrupt) or stop.reason):
                raise
            return self.answer(self._search.ending("stopped", stop.reason or "it was interrupted"))

    @contextmanager
    def _checkpoint(self) -> Iterator[InFolder | None]:
        if (out := self._out) is None:
            yield None
            return
        flags = {"overwrite": self.options.overwrite, "resume": self.options.resume}
        folder.check_run_folder(out, **flags)
        with locked(out):
            folder.check_run_folder(out, **flags, held=True)
            if not self.options.resume:
                remove_checkpoint(out)
            try:
                checkpoint = InFolder(out / folder.CHECKPOINT_FOLDER, self._note)
            except CheckpointError as error:
                raise InputError(str(error)) from None
            with closing(checkpoint):
                yield checkpoint

    def _check_earlier_run(self, digest: str) -> None:
        if (out := self._out) is None or not self.options.resume:
            return
        earlier = {}
        if is_saved(out / folder.CHECKPOINT_FOLDER):
            found = self.control.saved(METHOD).get("digest")
        elif (out / folder.RESULT_FILE).exists():
            earlier = folder.read_study(out)
            found = earlier.get("model", {}).get("sha256")
        else:
            return
        if found != digest:
            raise InputError(
                f"{out} cannot be resumed: its run was of another model, or of other scenarios. "
                "Put those back, or start afresh with --overwrite or another --out."
            )
        if (
            earlier.get("options") == self._made_from["options"]
            and folder.read_result(out).status != "stopped"
        ):
            raise _Finished

    def _write(self, out: Path, answer: Answer, total_s: float) -> None:
        from gridstow.engine.report.page import write_report

        assert self._search is not None
        result, control = answer.as_result(), self.control
        seconds = time_spent(self.executor, self._search.master_s)
        details = {
            "model": self._made_from["model"],
            "workers": self.executor.workers,
            "notes": self._notes,
        }
        result = replace(
            result,
            details={**result.details, **details},
            seconds=seconds | {"checkpoints": control.checkpoint.seconds, "total": total_s},
            tables={**result.tables, "convergence": control.convergence()},
        )
        folder.write_result(out, result, self._made_from)
        if answer.status != "stopped":
            remove_checkpoint(out)
        write_report(out)

    def _note(self, text: str) -> None:
        self._notes.append(text)
        if self.options.progress:
            note(text)

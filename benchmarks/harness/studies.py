"""The studies that are measured, and the runs that measurements share."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from benchmarks.harness.command import Run, run_study
from benchmarks.harness.ieee123 import write_ieee123
from gridstow.engine.examples import write_example
from gridstow.engine.study.case import Case
from gridstow.engine.study.load import check_study, load_case
from gridstow.engine.study.robust_section import ROBUST

TOY = (
    *("horizon.years=1", "scenarios.keep=2", "scenarios.step_minutes=240"),
    # So cheap that storage pays within that one year, and there is something to search for.
    *("storage.cost_per_site=5000", "storage.cost_per_kva=20", "storage.cost_per_kwh=3"),
)
# With the 8 day types of either study: 8 × 3 years × 10 scenarios × 24 steps.
MEDIUM = ("horizon.years=3", "scenarios.keep=10", "scenarios.step_minutes=60")
OTHERS = {"chance": "chance12", "economic": "das69"}  # the reference case of each


@dataclass(eq=False)
class Study:
    """With `quick`, toy sizes take the place of all others.

    The full model is solved for a day of each of `day_types`. `limited_bus` is fed by the line
    whose ampacity is lowered. `scenario_counts` are a count and ten times that.
    `others` has the study that stands in for it in each other method.
    """

    name: str
    path: Path
    scratch: Path
    quick: bool
    day_types: tuple[int, ...]
    limited_bus: str
    scenario_counts: tuple[int, int]
    others: dict[str, Path]
    _runs: dict[tuple[str, int], Run] = field(default_factory=dict)

    def case(self, *overrides: str) -> Case:
        return load_case(self.path, self._sized(overrides))

    def run(self, *overrides: str) -> Run:
        """The real command on two workers. An equal run of this invocation is not made again."""
        self._fill_caches()
        return self._run(self._sized(overrides), workers=2)

    def run_anew(self, *overrides: str) -> Run:
        """As `run`, but made now. At toy sizes, whose times mean nothing, it is `run`."""
        if self.quick:
            return self.run(*overrides)
        self._fill_caches()
        return run_study(self.path, self.scratch / f"{self.name}-run", overrides, workers=2)

    def run_alone(self, workers: int, cores: int) -> Run:
        """The real command, made anew, with nothing beside it on its cores."""
        self._fill_caches()
        out = self.scratch / f"{self.name}-run"
        return run_study(self.path, out, self._sized(()), workers, alone_on=cores)

    def _fill_caches(self) -> None:
        """Those of compiled kernels, byte code and files."""
        if not self._runs:
            self._run(TOY, workers=0)

    def _sized(self, overrides: tuple[str, ...]) -> tuple[str, ...]:
        keys = {override.partition("=")[0] for override in TOY if self.quick}
        kept = [override for override in overrides if override.partition("=")[0] not in keys]
        return (*kept, *TOY) if self.quick else overrides

    def _run(self, overrides: tuple[str, ...], workers: int) -> Run:
        key = check_study(self.path, overrides).study.model_dump_json(), workers
        if key not in self._runs:
            out = self.scratch / f"{self.name}-run"
            self._runs[key] = run_study(self.path, out, overrides, workers)
        return self._runs[key]


def open_studies(scratch: Path, *, quick: bool) -> dict[str, Study]:
    """The bundled study, and then the Swiss feeder if GRIDSTOW_DATA is set."""
    bundled = write_example("dispatchability", scratch / "bundled")
    others = {name: write_example(name, scratch / f"bundled-{name}") for name in (*OTHERS, ROBUST)}
    studies = [Study("bundled", bundled, scratch, quick, (3,), "10", (2, 20), others)]
    if data := os.environ.get("GRIDSTOW_DATA"):
        paper = Path(data, "cases", "swiss55", "paper.toml").resolve()
        if not paper.is_file():
            raise SystemExit(f"GRIDSTOW_DATA is {data}, but there is no {paper}.")
        others = {name: paper.parents[1] / case / "study.toml" for name, case in OTHERS.items()}
        others[ROBUST] = write_ieee123(Path(data), scratch / "ieee123")
        studies.append(Study("swiss", paper, scratch, quick, (0, 3, 6), "4", (39, 390), others))
    return {study.name: study for study in studies}


def size_of(case: Case) -> str:
    day_types = case.scenarios.day_types
    return (
        f"{len(day_types)} day types × {case.study.horizon.years} years × "
        f"{max(len(day.scenarios) for day in day_types)} scenarios × {case.scenarios.steps} steps"
    )

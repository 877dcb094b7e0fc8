"""From a finished run to its validation.json."""

import time
from importlib import import_module
from pathlib import Path
from typing import Any

from gridstow.engine.montecarlo.verdict import CONFIDENCE
from gridstow.engine.results import folder
from gridstow.engine.results.reopen import any_inputs_of_run
from gridstow.engine.validation.task import Task
from gridstow.engine.workplace import Workplace
from gridstow.scenarios.errors import InputError

FORMAT = 1
COMMAND = "validate"
# The module whose `validate(inputs, task)` gives each method's part of the document.
_MODULES = {
    "dispatchability": "dispatchability.figures",
    "chance": "chance",
    "economic": "economic",
    "robust-dispatch": "robust",
}


def validate_run(
    run: Path,
    samples: int | None = None,
    workplace: Workplace | None = None,
    *,
    ac: bool = True,
    seed: int = 0,
) -> dict[str, Any]:
    """Test the plan in the folder `run`, and give the validation.json that is written there.

    `samples` are the draws for each day type and year, or the realisations of robust dispatch. A
    history has nothing to draw, and all its days are run. Without `ac`, a chance-constrained plan
    is tested in its own linear model. The run's report is written again, with the findings.
    """
    result, workplace = folder.read_result(run), workplace or Workplace()
    if result.method not in _MODULES:
        raise InputError(f"{run}: this is no run of a study. Name a folder of `gridstow run`.")
    if "dispatch" not in result.tables:
        raise InputError(
            f"{run}: this run is {result.status}, and has no schedules to validate. Name the "
            "folder of a run that found a plan."
        )
    if not ac and result.method != "chance":
        raise InputError(
            f'{run}: --physics linear is for method = "chance", and this run has '
            f'"{result.method}". Leave the option out.'
        )
    inputs, started = any_inputs_of_run(run), time.perf_counter()
    module = f"{__package__}.{_MODULES[result.method]}"
    options = {"physics": "ac" if ac else "linear", "seed": seed}
    resumed = options | {"samples": samples or "the default", "plan": result.objective}
    path = run / folder.VALIDATION_FILE
    with workplace.open(run, COMMAND, inputs, resumed, module) as (executor, control):
        task = Task(result, samples, seed, ac, executor, control)
        found = import_module(module).validate(inputs, task)
        if samples not in (None, found["samples"]):
            workplace.on_note("This study has nothing to draw, so --samples has no effect.")
        head = {"format": FORMAT, "method": result.method, **options, "confidence": CONFIDENCE}
        folder.write_document(path, head | found | {"seconds": time.perf_counter() - started})
        document = folder.read_document(path)
    from gridstow.engine.report.page import write_report  # Late: the charts are slow to import.

    write_report(run)
    return document

"""Longer lists of candidate buses, up to all of them."""

import json
from itertools import pairwise

import numpy as np

from benchmarks.harness.record import Check, Record, Row
from benchmarks.harness.studies import Study, size_of
from gridstow.engine.study.case import Case

TIME_LIMIT_S = 240


def measure(study: Study) -> Record:
    case = study.case()
    runs = {len(case.candidates): study.run().optimal()}
    buses = _shortlist_first(case)
    for count in (10,) if study.quick else (10, 20, len(buses)):
        listed = f"storage.candidates={json.dumps(buses[:count])}"
        runs[count] = study.run(listed, f"solver.time_limit_s={TIME_LIMIT_S}").optimal()
    rows: list[Row] = [
        {"candidates": count}
        | run.row()
        | {
            "gap": run.result["gap"],
            "sites": ", ".join(site["bus"] for site in run.result["sites"]),
        }
        for count, run in runs.items()
    ]
    block_1 = {n: run.result["details"]["blocks"][0]["objective"] for n, run in runs.items()}
    checks = [
        Check(
            f"from {few} to {more} candidates, block 1's objective rises by",
            block_1[more] / block_1[few] - 1,
            case.study.solver.gap,
        )
        for few, more in pairwise(runs)
    ]
    return Record(
        "More candidate buses",
        f"`gridstow run` on two workers, at {size_of(case)}. Each list holds the one before it, "
        f"and must reach the gap within {TIME_LIMIT_S} s.",
        rows,
        checks=checks,
        plotted=("command, s", "master, s"),
    )


def _shortlist_first(case: Case) -> list[str]:
    """The study's own candidates, and then the other buses in a fixed, random order."""
    others = [bus for bus in case.feeder.buses[1:] if bus not in case.candidates]
    order = np.random.default_rng(0).permutation(len(others))
    return [*case.candidates, *(others[k] for k in order)]

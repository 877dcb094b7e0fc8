"""Ten times the scenarios, the years and the buses."""

import csv
import json
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from statistics import mean

import numpy as np

from benchmarks.harness.record import Check, Figure, Record, difference
from benchmarks.harness.studies import Study, size_of
from gridstow.engine.study.case import Case

FACTOR = 10
SAME_OPTIMUM = 0.01
SAME_MEMORY = 1.1


def measure(study: Study) -> Record:
    one_year, ten_years = ((f"horizon.years={years}",) for years in (1, FACTOR))
    few, many = ((*ten_years, f"scenarios.keep={count}") for count in study.scenario_counts)
    cut_lines = (*ten_years, *_cut_lines(study.case(*one_year), study.scratch))
    pairs = {
        "scenarios": (few, many),
        "years": (one_year, ten_years),
        "buses": (ten_years, cut_lines),
    }
    turns = {
        name: [study.run_anew(*overrides).optimal() for overrides in (small, large, small)]
        for name, (small, large) in pairs.items()
    }

    def growth(name: str, of: str) -> float:
        before, large, after = (float(getattr(run, of)) for run in turns[name])
        return large / mean([before, after])

    block_1 = [run.result["details"]["blocks"][0]["objective"] for run in turns["buses"][:2]]
    memory = growth("scenarios", "driver_peak_mb")
    return Record(
        "Growth with the size of the study",
        f"`gridstow run` on two workers, changed from {size_of(study.case())}. The smaller study "
        "is run just before and just after the larger, which is compared with their mean. "
        f"The scenarios go from {study.scenario_counts[0]} to {study.scenario_counts[1]}, and the "
        f"years from 1 to {FACTOR}. For ten times the buses, each line is cut into ten sections, "
        "over which the assets at its end are spread. "
        "Times are of the solve alone unless they say otherwise, as the fixed cost of starting "
        "would flatter them. The driver's memory is the sampled peak of its anonymous pages.",
        [
            {"study": f"{name}, {size}"} | run.row() | {"sites": len(run.result["sites"])}
            for name, runs in turns.items()
            for size, run in zip(("before", f"{FACTOR}×", "after"), runs, strict=True)
        ],
        [
            Figure("10× scenarios: time", growth("scenarios", "solve_s"), "at most", 12),
            Figure("10× years: time", growth("years", "solve_s"), "at most", 12),
            Figure("10× buses: time", growth("buses", "solve_s"), "at most", 5),
            Figure("10× buses: command's time", growth("buses", "command_s"), "at most", 5),
            Figure("10× scenarios: driver's memory", memory, "at most", SAME_MEMORY),
        ],
        [Check("cut lines change block 1's objective by", difference(*block_1), SAME_OPTIMUM)],
        plotted=("solve, s", "driver, MB"),
    )


def _cut_lines(case: Case, folder: Path) -> list[str]:
    """Write the tables of the finer feeder, and give the overrides that name them."""
    feeder, lines = case.feeder, []
    sections = {feeder.buses[0]: [feeder.buses[0]]}
    for line, bus in enumerate(feeder.buses[1:], 1):
        sections[bus] = [*(f"{bus}/{k}" for k in range(1, FACTOR)), bus]
        starts = [feeder.buses[feeder.parent[line]], *sections[bus][:-1]]
        shares = {n: getattr(feeder, n)[line] / FACTOR for n in ("r_ohm", "x_ohm", "b_us")}
        ampacity_a = feeder.ampacity_a[line] if np.isfinite(feeder.ampacity_a[line]) else None
        lines += [
            {"from_bus": start, "to_bus": end, **shares, "ampacity_a": ampacity_a}
            for start, end in zip(starts, sections[bus], strict=True)
        ]
    assets = [
        asdict(asset)
        | {"name": f"{asset.name}/{k}", "bus": bus, "scale": asset.scale / len(sections[asset.bus])}
        for asset in case.assets
        for k, bus in enumerate(sections[asset.bus])
    ]
    return [
        f"feeder.path={_write(folder / 'cut-lines.csv', lines)}",
        f"feeder.assets={_write(folder / 'cut-assets.csv', assets)}",
    ]


def _write(path: Path, rows: Sequence[dict[str, object]]) -> str:
    """Gives the path as a TOML string."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    return json.dumps(str(path))

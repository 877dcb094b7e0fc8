"""Ten million AC power flows: two workers against one, and memory against a tenth as many."""

import time

import numpy as np

from benchmarks.harness.command import run_command, run_study
from benchmarks.harness.record import Check, Figure, Record, Row
from benchmarks.harness.studies import Study
from gridstow.cluster.executor import open_executor
from gridstow.engine.montecarlo.grid import RandomGrid
from gridstow.engine.montecarlo.simulation import Experiment, simulate
from gridstow.engine.results.folder import VALIDATION_FILE, read_result
from gridstow.engine.study.load import load_case
from gridstow.engine.validation.schedules import schedules_of

FLOWS, QUICK_FLOWS, REPEATS = 10_000_000, 100_000, 3


def measure(study: Study) -> Record:
    out, grid = (
        study.scratch / f"{study.name}-plan",
        RandomGrid.of(load_case(study.others["chance"])),
    )
    run_study(study.others["chance"], out, ["chance.samples=100"], 0).optimal()
    schedules = schedules_of(grid, read_result(out).tables["dispatch"])
    steps = len(schedules) * grid.case.scenarios.steps
    samples = -(-(QUICK_FLOWS if study.quick else FLOWS) // steps)

    rows: list[Row] = []
    seconds, counts, peak_mb = {}, {}, {}
    for workers, share in ((1, 1), (2, 1), (2, 10)):
        experiment, trials = Experiment(True, samples // share), []
        with open_executor(workers, [simulate.__module__]) as executor:
            simulate(executor, grid, schedules, Experiment(True, 1))
            for _ in range(1 if study.quick else REPEATS):
                started = time.perf_counter()
                tallies = simulate(executor, grid, schedules, experiment)
                trials.append(time.perf_counter() - started)
        seconds[workers, share] = float(np.median(trials))
        counts[workers, share] = np.array([tally.violations for tally in tallies.values()])
        words = ["validate", str(out), f"--samples={samples // share}", f"--workers={workers}"]
        run = run_command(words, out / VALIDATION_FILE, polls_per_pss=1)  # its peak is brief
        peak_mb[workers, share] = run.peak_mb
        rows.append(
            {
                "run": f"{run.result['power_flows']:,} flows on {workers}",
                "simulation, s": seconds[workers, share],
                "command, s": run.command_s,
                "all processes, MB": run.peak_mb,
                "driver, MB": run.driver_peak_mb,
            }
        )
    return Record(
        "Monte Carlo",
        f"The plan of a study with {grid.network.size} buses under the AC power flow, on one and "
        "on two workers. The simulation is the median of three, on workers that have started. The "
        "command is `gridstow validate`, once.",
        rows,
        [
            Figure(
                "Monte Carlo, two workers: speed-up", seconds[1, 1] / seconds[2, 1], "at least", 1.7
            ),
            Figure(
                "Monte Carlo, ten times the flows: memory",
                peak_mb[2, 1] / peak_mb[2, 10],
                "at most",
                1.2,
            ),
        ],
        [Check("counts that differ by workers", int((counts[1, 1] != counts[2, 1]).sum()), 0)],
        plotted=("simulation, s", "all processes, MB"),
    )

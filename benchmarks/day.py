"""One scenario-day of block 2: the fast path against the full AR-OPF."""

from dataclasses import replace
from statistics import median

from benchmarks.harness.days import EQUAL_OBJECTIVES, STALLED, Day, sample_days, solve_in_clarabel
from benchmarks.harness.record import Check, Figure, Record, Row, difference
from benchmarks.harness.studies import Study
from benchmarks.harness.timing import timed
from gridstow.engine.dispatchability.full import day_program
from gridstow.engine.powerflow.ac import currents, power_flow
from gridstow.engine.study.case import Case

TARGETS = {"free": 100, "binding ampacity": 30}
AMPACITY_SHARE = 0.9
BINDING = 10 * EQUAL_OBJECTIVES  # a limit binds if it raises the cost by this part


def measure(study: Study) -> Record:
    case, day_types = sample_days(study)
    line = case.feeder.buses.index(study.limited_bus)
    rows: list[Row] = []
    checks = []
    ratios: dict[str, list[float]] = {kind: [] for kind in TARGETS}
    for day_type in day_types:
        free = Day.of(case, day_type)
        limit_a = AMPACITY_SHARE * _peak_current_a(free, line)
        limited = Day.of(_with_ampacity(case, line, limit_a), day_type)
        objectives = []
        for kind, day in zip(TARGETS, (free, limited), strict=True):
            outcome, fast_s = timed(day.solve_fast)
            program, _ = day_program(day.rules, day.days, day.fleet, "ar-opf")
            objective, full_s = solve_in_clarabel(program)
            objectives.append(objective)
            if full_s is not None:
                ratios[kind].append(full_s / fast_s)
            name, error = f"{day.name}, {kind}", difference(outcome.cost[0], objective)
            checks.append(Check(f"{name}: objectives differ by", error, EQUAL_OBJECTIVES))
            rows.append(
                {
                    "day": name,
                    "ampacity, A": float(day.rules.grid.network.ampacity[line])
                    * day.rules.grid.network.base_a[line],
                    "objective, pu": objective,
                    "full model, s": full_s or STALLED,
                    "fast path, ms": 1000 * fast_s,
                    "ratio": full_s and full_s / fast_s,
                }
            )
        name = f"{free.name}: the limit binds, by free cost / limited cost - 1"
        checks.append(Check(name, objectives[0] / objectives[1] - 1, -BINDING))
    return Record(
        "One scenario-day of block 2",
        f"Five built sites, {case.scenarios.steps} steps, one thread. The fast path starts cold; "
        "its time is the whole call, as the median of five. The full model's is Clarabel's own, "
        "at the loosest tolerance that gives an equal objective. "
        f"The ampacity of line {case.feeder.line_name(line)} is lowered "
        f"to {AMPACITY_SHARE:.0%} of its peak current at each day's free optimum. The figures are "
        "medians over the days that Clarabel solved.",
        rows,
        [
            Figure(f"scenario-day, {kind}: speed-up", median(ratios[kind]), "at least", target)
            for kind, target in TARGETS.items()
            if ratios[kind]
        ],
        checks,
        plotted=("ratio",),
    )


def _peak_current_a(day: Day, line: int) -> float:
    network, buses = day.rules.grid.network, day.rules.candidates[day.fleet.built]
    stored_p, stored_q, loss = day.solve_fast().power[:, :, 0]
    p, q = day.days.p[:, 0].copy(), day.days.q[:, 0].copy()
    p[buses] += stored_p + loss
    q[buses] += stored_q
    return float(currents(network, power_flow(network, p, q))[line].max() * network.base_a[line])


def _with_ampacity(case: Case, line: int, limit_a: float) -> Case:
    ampacity_a = case.feeder.ampacity_a.copy()
    ampacity_a[line] = limit_a
    return replace(case, feeder=replace(case.feeder, ampacity_a=ampacity_a))

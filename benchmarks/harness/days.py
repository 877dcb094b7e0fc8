"""Single scenario-days of block 2, and the full model's solver time for them."""

from dataclasses import dataclass, replace

import clarabel
import numpy as np

from benchmarks.harness.record import difference
from benchmarks.harness.studies import Study
from gridstow.decomposition.program import Program
from gridstow.decomposition.solvers import CLARABEL_SETTINGS, ConicForm
from gridstow.engine.dispatchability.block_two import BlockTwo
from gridstow.engine.dispatchability.fast import solve_days
from gridstow.engine.dispatchability.parts import Loads, Part, Setting
from gridstow.engine.dispatchability.problem import Days, Fleet, Outcome, Rules
from gridstow.engine.study.case import Case

EQUAL_OBJECTIVES = 1e-5
TOLERANCES = (1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
STALLED = "Clarabel stalled"
# Together, about the design that the paper finds at its highest price.
SITE_KVA = np.array([250.0, 210.0, 170.0, 140.0, 120.0])
SITE_KWH = np.array([700.0, 640.0, 460.0, 440.0, 330.0])


@dataclass(frozen=True, eq=False)
class Day:
    name: str
    rules: Rules
    days: Days
    fleet: Fleet

    @staticmethod
    def of(case: Case, day_type: int) -> "Day":
        """The first scenario of a day type in year 1, with a battery at each of five sites."""
        setting = Setting.of(case)
        siting, base_kva = setting.siting, setting.network.base_kva
        plan = np.zeros(len(siting.program().cost))
        plan[siting.rating], plan[siting.capacity] = SITE_KVA / base_kva, SITE_KWH / base_kva
        plan[siting.open] = 1.0
        block = BlockTwo(Loads(setting, Part(1, day_type, 0, 1)), plan, tracked=True)
        name = f"day type {case.scenarios.day_types[day_type].name}"
        return Day(name, block.rules, block.days(), setting.fleet(plan))

    def solve_fast(self) -> Outcome:
        """From a cold start."""
        outcome = solve_days(self.rules, self.days, self.fleet)
        if len(outcome.unsolved):
            raise RuntimeError(f"the fast path left {self.name} unsolved")
        return outcome

    def without_battery_losses(self) -> "Day":
        battery = replace(self.rules.battery, loss_at_rating=0.0)
        return replace(self, rules=replace(self.rules, battery=battery))


def sample_days(study: Study) -> tuple[Case, tuple[int, ...]]:
    """The study at 48 steps, and the day types to try."""
    case = study.case("scenarios.step_minutes=30")
    return case, study.day_types[:1] if study.quick else study.day_types


def solve_in_clarabel(program: Program) -> tuple[float, float | None]:
    """The objective at full accuracy, and Clarabel's own seconds at the loosest of the `TOLERANCES`
    that gives an equal one. Attempts that fail are not counted.

    If all stall just short of their tolerance, there is an objective but no time: the iterations
    spent in stalling would flatter a ratio.
    """
    form = ConicForm(program)
    objective = _exact(form) + program.offset
    for tolerance in TOLERANCES:
        loose = dict.fromkeys(("tol_feas", "tol_gap_abs", "tol_gap_rel"), tolerance)
        found = form.solver(loose).solve()
        is_equal = difference(found.obj_val + program.offset, objective) <= EQUAL_OBJECTIVES
        if found.status == clarabel.SolverStatus.Solved and is_equal:
            return objective, found.solve_time
    return objective, None


def _exact(form: ConicForm) -> float:
    stalled = []
    for changes in CLARABEL_SETTINGS:
        found = form.solver(changes).solve()
        if found.status == clarabel.SolverStatus.Solved:
            return float(found.obj_val)
        if found.status == clarabel.SolverStatus.AlmostSolved:
            stalled.append((max(found.r_prim, found.r_dual), found.obj_val))
    if not stalled:
        raise RuntimeError(f"Clarabel ended with status {found.status}")
    return float(min(stalled)[1])

"""The subproblems as they live on the workers: what both blocks share, and block 1."""

from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from gridstow.cluster.checkpoint.memory import Entries
from gridstow.decomposition.affine import Affine, Operand
from gridstow.decomposition.errors import SolverError, SubproblemError
from gridstow.decomposition.program import Builder, Program
from gridstow.decomposition.protocol import Evaluation
from gridstow.engine.dispatchability.fast import solve_days
from gridstow.engine.dispatchability.full import Relaxation, add_day, day_program
from gridstow.engine.dispatchability.parts import Loads
from gridstow.engine.dispatchability.plate import Reach, solve_on_plate, voltage_room
from gridstow.engine.dispatchability.problem import VIOLATION_PU, Days, Fleet, Outcome, Rules
from gridstow.engine.storage.battery import Battery
from gridstow.scenarios.arrays import Floats

SPREADING = 0.05  # small enough that the least Σ |error| is kept, and Σ error² breaks its ties


class Block(ABC):
    """One part's days under the rules of a block, at `price` per MWh of their cost."""

    relaxation: Relaxation = "ar-opf"

    def __init__(self, loads: Loads, rules: Rules, price: float) -> None:
        self.loads, self.rules = loads, rules
        self.money = price * loads.discount * loads.mwh_per_pu

    @abstractmethod
    def days(self) -> Days:
        """The days as they are with no capacity built."""

    def offset_change(self, capacity: Affine, day: int) -> Operand:
        """What the capacities add to a day's offset."""
        return 0.0

    @abstractmethod
    def evaluate(self, plan: Floats) -> Evaluation: ...

    @abstractmethod
    def dispatch(self, plan: Floats) -> Outcome:
        """How the batteries of `plan` are run."""

    def state(self) -> Entries:
        """What earlier calls have left, which later answers depend on."""
        return {}

    def restore(self, entries: Entries) -> None:  # noqa: B027
        """Take up a `state`."""

    def failure(self, rules: Rules, day: Days, fleet: Fleet, why: object) -> SubproblemError:
        """The error for a day that could not be solved, with its name and its full model."""
        name = self.loads.name(0 if day.numbers is None else int(day.numbers[0]))
        program, _ = day_program(rules, day, fleet, self.relaxation)
        return SubproblemError(f"{name} could not be solved: {why}", program)

    def program(self) -> Program:
        siting, days, model = self.loads.setting.siting, self.days(), Builder()
        plan = model.variables(len(siting.program().cost))
        sites = np.arange(len(siting.candidates))
        sizes = plan[siting.rating][:, None], plan[siting.capacity][:, None]
        cost = 0.0 * plan[0]
        for day, money in enumerate(self.money):
            one = days.take(np.array([day]))
            change = self.offset_change(plan[siting.capacity], day)
            parts = add_day(model, self.rules, one, sites, *sizes, self.relaxation, change)
            cost += money * parts.cost
        return model.minimise(cost)

    def _evaluation(self, plan: Floats, outcome: Outcome, weights: Floats) -> Evaluation:
        """The days' weighted cost, and their cuts added up, (58)."""
        siting, slope = self.loads.setting.siting, np.zeros(len(plan))
        slope[siting.rating], slope[siting.capacity] = (outcome.slopes * weights).sum(axis=2)
        value, constant = ((a * weights).sum() for a in (outcome.cost, outcome.constant))
        return Evaluation(float(value), float(constant), slope)


class BlockOne(Block):
    """The priced dispatch error under LinDistFlow, (40), with hard voltage limits."""

    def __init__(self, loads: Loads) -> None:
        setting = loads.setting
        study, scenarios = setting.case.study, setting.case.scenarios
        battery = Battery.of(study.storage, scenarios.steps, scenarios.step_h, ideal=True)
        rules = Rules(
            setting.grid(ac=False),
            battery,
            setting.candidates,
            error_price=1.0,
            unserved_price=np.inf,
            violation_price=1e3,
            tolerance=1e-7,
        )
        super().__init__(loads, rules, study.dispatchability.imbalance_price_per_mwh)

    def days(self) -> Days:
        deviation = self.loads.deviation
        return Days(*self.loads.draws(), deviation, np.zeros_like(deviation))

    def evaluate(self, plan: Floats) -> Evaluation:
        outcome, infeasible = self._solve(self.rules, plan)
        if infeasible is None:
            return self._evaluation(plan, outcome, self.money)
        cut = self._evaluation(plan, outcome, infeasible / infeasible.sum())
        return replace(cut, value=np.inf)

    def dispatch(self, plan: Floats) -> Outcome:
        """Of the dispatches with the least error, that whose error is spread most evenly."""
        return self._solve(replace(self.rules, spreading=SPREADING), plan)[0]

    def least_violation(self, days: Days, fleet: Fleet) -> Outcome:
        """Use the batteries for the voltage limits alone. The cost is what they still miss by."""
        return self._fast(replace(self.rules, violation_price=1.0), replace(days, band=None), fleet)

    def _solve(self, rules: Rules, plan: Floats) -> tuple[Outcome, Floats | None]:
        """The days' outcome; or their least violation, with 1 for the days that are infeasible."""
        fleet = self.loads.setting.fleet(plan)
        if self._reach.is_copper_plate(fleet.rating):
            with suppress(SolverError):  # with the network, the day that fails is found
                outcome = solve_on_plate(rules, self.loads.deviation, fleet)
                if not len(outcome.unsolved):
                    return outcome, None
        days = self.days()
        outcome = self._fast(rules, days, fleet)
        broken = np.flatnonzero(outcome.violation.max(axis=1) > VIOLATION_PU)
        if len(broken):
            least = self.least_violation(days.take(broken), fleet)
            bound = least.bounds(fleet)
            if (bound > VIOLATION_PU / 2).any():
                outcome.fill(broken, least)
                infeasible = np.zeros(len(outcome.cost))
                infeasible[broken] = bound > VIOLATION_PU / 2
                return outcome, infeasible
            # The limits can be met, but at the price asked it paid to break them.
            dearer = replace(rules, violation_price=1e3 * rules.violation_price)
            outcome.fill(broken, self._fast(dearer, days.take(broken), fleet))
            if outcome.violation.max() > 10 * VIOLATION_PU:
                day = days.take(outcome.violation.max(axis=1).argmax(keepdims=True))
                raise self.failure(rules, day, fleet, "its voltage limits were still broken")
        return outcome, None

    def voltage_room(self, _: None = None) -> Floats:
        return self._reach.room

    def reach_within(self, room: Floats) -> Reach:
        return replace(self._reach, room=room)

    @cached_property
    def _reach(self) -> Reach:
        grid = self.rules.grid
        return Reach.of(grid, self.rules.candidates, voltage_room(grid, *self.loads.draws()))

    def _fast(self, rules: Rules, days: Days, fleet: Fleet) -> Outcome:
        """A day that fails among others is tried again alone."""
        outcome = Outcome.empty(rules, days, fleet)
        with suppress(SolverError):
            outcome = solve_days(rules, days, fleet)
        for one in outcome.unsolved[:, None]:
            try:
                outcome.fill(one, solve_days(rules, days.take(one), fleet))
                if one[0] in outcome.unsolved:
                    raise SolverError("voltage limits that were left out kept turning up")
            except SolverError as error:
                raise self.failure(rules, days.take(one), fleet, error) from error
        return outcome


class Violation(BlockOne):
    """Block 1's least violation as the cost, to find the plan that comes nearest to feasible."""

    def evaluate(self, plan: Floats) -> Evaluation:
        outcome = self.dispatch(plan)
        return self._evaluation(plan, outcome, np.ones(len(outcome.cost)))

    def dispatch(self, plan: Floats) -> Outcome:
        return self.least_violation(self.days(), self.loads.setting.fleet(plan))

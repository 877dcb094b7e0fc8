"""Block 2's subproblem, with the loss terms of Algorithm 1."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from gridstow.cluster.checkpoint.memory import Entries
from gridstow.decomposition.affine import Affine
from gridstow.decomposition.errors import SolverError
from gridstow.decomposition.protocol import Evaluation
from gridstow.engine.dispatchability.fast import solve_days
from gridstow.engine.dispatchability.full import solve_day
from gridstow.engine.dispatchability.limits import LOSS, OperatingPoint
from gridstow.engine.dispatchability.loss_guess import guess_losses
from gridstow.engine.dispatchability.parts import Loads, Setting
from gridstow.engine.dispatchability.problem import VIOLATION_PU, Days, Fleet, Outcome, Rules
from gridstow.engine.dispatchability.reuse import carry_over
from gridstow.engine.dispatchability.subproblems import Block, BlockOne
from gridstow.engine.storage.battery import Battery
from gridstow.engine.study.model import Study
from gridstow.scenarios.arrays import Floats

BAND_PU = 1e-6  # the tolerance added to the leftover error in (45)


def excess_error_price(study: Study) -> float:
    """Per MWh of dispatch error beyond block 1's.

    The paper holds that level by shedding load. A price just below that of unserved load sizes
    the storage alike, and sheds none. A fixed design cannot grow, and pays what the error costs.
    """
    prices = study.dispatchability
    if prices.excess_error_price_per_mwh is not None:
        return prices.excess_error_price_per_mwh
    if study.storage.fixed is not None:
        return prices.imbalance_price_per_mwh
    below_unserved = prices.unserved_price_per_mwh - prices.loss_price_per_mwh
    return max(below_unserved, prices.imbalance_price_per_mwh)


def lossy_rules(setting: Setting, error_price_per_mwh: float) -> Rules:
    """Block 2's, in which costs are in units of the price of losses."""
    study, scenarios = setting.case.study, setting.case.scenarios
    prices = study.dispatchability
    unserved_price = prices.unserved_price_per_mwh / prices.loss_price_per_mwh
    error_price = error_price_per_mwh / prices.loss_price_per_mwh
    return Rules(
        setting.grid(ac=True),
        Battery.of(study.storage, scenarios.steps, scenarios.step_h, ideal=False),
        setting.candidates,
        error_price=error_price,
        unserved_price=unserved_price,
        violation_price=30 * max(unserved_price, error_price),
        tolerance=min(1e-5, study.solver.gap / 10),
    )


def proven_days(rules: Rules, days: Days, fleet: Fleet, start: Floats | None) -> Outcome:
    """The fast path's outcome. Days that it cannot prove are left unsolved."""
    outcome = Outcome.empty(rules, days, fleet)
    with suppress(SolverError):  # a power flow without a solution, on the way
        outcome = solve_days(rules, days, fleet, start)
    outcome.cost[outcome.violation.max(axis=1) > VIOLATION_PU] = np.nan
    return outcome


def least_unserved(rules: Rules, days: Days, solve: Callable[[Days, Fleet], Outcome]) -> Outcome:
    """With no storage and no tracking, only the days near a limit have anything to solve."""
    days, sites = replace(days, band=None), np.empty(0, dtype=np.int64)
    none = Fleet(np.zeros(len(rules.candidates)), np.zeros(len(rules.candidates)), sites)
    outcome, (count, steps) = Outcome.empty(rules, days, none), days.offset.shape
    near = np.arange(count)
    with suppress(SolverError):  # without a power flow, all days need unserved load
        p, q = (draw.reshape(len(draw), -1) for draw in (days.p, days.q))
        point = OperatingPoint(rules.grid, p, q, sites, np.empty((0, count * steps)))
        outcome.line_losses[:] = point.line_losses.reshape(count, steps)
        near = np.unique(point.worst[0] // steps)
    if len(near):
        outcome.fill(near, solve(days.take(near), none))
    return outcome


@dataclass(eq=False)
class _AtPlan:
    """What is kept while Algorithm 1 stays at one plan, by day, or by day and step."""

    plan: Floats
    foreseen: Floats | None = None  # unserved load that goes into the plan; NaN until needed
    zeta: Floats | None = None  # of the last update
    step: Floats | None = None  # the part of ζ that an update adds to γ
    solved: bool = False  # for the present γ


class BlockTwo(Block):
    """Priced losses and unserved load under AC physics, (56), within block 1's leftover error.

    Losses, less the plan's mean terms, add γ to the dispatch error, (55). Between the updates of
    Algorithm 1 it is frozen at::

        γ = gamma + Σ_site capacity[site] × gamma_by_site[site]

    The second term is an estimate, made once, of how γ depends on where the storage stands.
    Without it, every site would be judged by the losses of the one in use. Without `tracked`,
    the dispatch error is not limited at all. `reuse` lets days carry their last dispatch over.
    """

    def __init__(
        self, loads: Loads, first_plan: Floats, *, tracked: bool, reuse: bool = True
    ) -> None:
        setting = loads.setting
        study, prices = setting.case.study, setting.case.study.dispatchability
        error_price = excess_error_price(study) if tracked else prices.loss_price_per_mwh
        rules = lossy_rules(setting, error_price)
        super().__init__(loads, rules, prices.loss_price_per_mwh)
        self.relaxation = "r-opf" if prices.formulation == "r-opf" else "ar-opf"
        self.fast = prices.formulation == "fast"
        self.reuse = reuse and self.fast
        self.fallbacks = 0
        self.gamma = np.zeros_like(loads.deviation)
        self.gamma_by_site = np.zeros((len(setting.candidates), *self.gamma.shape))
        self._gamma_prices: list[Floats] = []  # of each cut given so far

        self._days_solved = 0

        self._outcome, self._fleet = BlockOne(loads).dispatch(first_plan), setting.fleet(first_plan)
        self._offset: Floats | None = None  # of the last outcome, once that is this block's
        self._at = _AtPlan(np.empty(0))
        # (42) and (45): the leftover error rate times the deviation is the leftover error.
        self.band = self._outcome.excess_error + BAND_PU if tracked else None
        if tracked:
            power = self._start(self._fleet)
            lost, self.gamma_by_site = guess_losses(loads, self._fleet, power)
            self._outcome = replace(self._outcome, power=power, line_losses=lost)

    def state(self) -> Entries:
        return {
            "band": {"values": self.band},
            "gamma_by_site": {"values": self.gamma_by_site},
            "gamma": {"values": self.gamma},
            "algorithm_1": vars(self._at).copy(),
            "outcome": self._outcome.state(),
            "solved_for": {**vars(self._fleet), "offset": self._offset},
            "counts": {"days_solved": self._days_solved, "fallbacks": self.fallbacks},
            **{f"prices_{n}": {"values": x} for n, x in enumerate(self._gamma_prices)},
        }

    def restore(self, entries: Entries) -> None:
        self.band = entries["band"]["values"]
        self.gamma, self.gamma_by_site = (entries[k]["values"] for k in ("gamma", "gamma_by_site"))
        self._at = _AtPlan(**entries["algorithm_1"])
        self._outcome = Outcome.of_state(entries["outcome"], self.rules.grid.network.size)
        solved_for, counts = dict(entries["solved_for"]), entries["counts"]
        self._offset, self._fleet = solved_for.pop("offset"), Fleet(**solved_for)
        self._days_solved, self.fallbacks = counts["days_solved"], counts["fallbacks"]
        cuts = sum(name.startswith("prices_") for name in entries)
        self._gamma_prices = [entries[f"prices_{n}"]["values"] for n in range(cuts)]

    def days(self) -> Days:
        return Days(*self.loads.draws(), self.loads.deviation + self.gamma, self.band)

    def offset_change(self, capacity: Affine, day: int) -> Affine:
        return capacity.mix(self.gamma_by_site[:, day].T)

    def evaluate(self, plan: Floats) -> Evaluation:
        outcome, capacity = self.dispatch(plan), self.loads.setting.siting.capacity
        self._gamma_prices.append(self.money[:, None] * outcome.tracking_price)
        through_gamma = np.zeros(len(plan))
        through_gamma[capacity] = (self.gamma_by_site * self._gamma_prices[-1]).sum(axis=(1, 2))
        cut = self._evaluation(plan, outcome, self.money)
        constant = cut.constant - float(through_gamma @ plan)
        return Evaluation(cut.value, constant, cut.slope + through_gamma)

    def dispatch(self, plan: Floats) -> Outcome:
        if not np.array_equal(plan, self._at.plan):
            self._at = _AtPlan(plan)
        if not self._at.solved:
            fleet = self.loads.setting.fleet(plan)
            days = replace(self.days(), offset=self.loads.deviation + self._gamma_of(fleet))
            outcome = Outcome.empty(self.rules, days, fleet)
            same_sites = len(fleet.built) and np.array_equal(fleet.built, self._fleet.built)
            if self.reuse and same_sites and self._offset is not None:
                moved = (days.offset - self._offset) * (self.band is not None)
                with suppress(SolverError):  # then the days are solved, and that tells
                    outcome = carry_over(self.rules, days, fleet, self._outcome, moved)
            if len(rest := outcome.unsolved):
                outcome.fill(
                    rest, self.solve(days.take(rest), fleet, self._start(fleet)[:, :, rest])
                )
            self._outcome, self._fleet, self._offset = outcome, fleet, days.offset
            self._at.solved = True
            self._days_solved += len(rest)
        return self._outcome

    def solves(self, _: None = None) -> float:
        """The days solved for a plan so far, in units of all of this part's days."""
        return self._days_solved / len(self.gamma)

    def solve(self, days: Days, fleet: Fleet, start: Floats | None = None) -> Outcome:
        """A day that the fast path cannot prove is solved in full, and counted."""
        outcome = Outcome.empty(self.rules, days, fleet)
        if self.fast:
            outcome = proven_days(self.rules, days, fleet, start)
            self.fallbacks += len(outcome.unsolved)
        for day in outcome.unsolved.tolist():
            one = np.array([day])
            try:
                outcome.fill(one, solve_day(self.rules, days.take(one), fleet, self.relaxation))
            except SolverError as error:
                raise self.failure(self.rules, days.take(one), fleet, error) from error
        return outcome

    def without_storage(self) -> Outcome:
        return least_unserved(self.rules, self.days(), self.solve)

    def mean_terms(self, _: None = None) -> Floats:
        """This part's share of what expected losses and unserved load add to the plan, (49)."""
        return self.loads.share_of_mean(self._outcome.losses + self.foreseen_unserved())

    def foreseen_unserved(self) -> Floats:
        """The net unserved load that the network would force on the last fleet with no tracking.

        Only this goes into the plan. Load that is shed to follow the plan would move the plan,
        which asks for more shedding, and Algorithm 1 would not settle.
        """
        if self.band is None:
            return self._outcome.net_unserved
        # A day that sheds nothing with tracking sheds nothing without it.
        by_case = abs(self._outcome.unserved[1:]).sum(axis=0).reshape(self.gamma.shape)
        known = self._at.foreseen
        foreseen = np.full(self.gamma.shape, np.nan) if known is None else known.copy()
        new = np.flatnonzero((by_case.max(axis=1) > VIOLATION_PU) & np.isnan(foreseen[:, 0]))
        if len(new):
            days = replace(self.days().take(new), band=None)
            foreseen[new] = self.solve(days, self._fleet).net_unserved
            self._at.foreseen = foreseen
        return np.nan_to_num(foreseen)

    def mean_by_site(self, _: None = None) -> Floats:
        return self.loads.share_of_mean(self.gamma_by_site)

    def centre_by_site(self, mean: Floats) -> None:
        """The plan takes up the mean of each site's effect on the losses."""
        self.gamma_by_site = self.gamma_by_site - mean[:, None]

    def largest_zeta(self, mean_terms: Floats) -> float:
        return 0.0 if self.band is None else float(np.abs(self._zeta(mean_terms)).max())

    def update_gamma(self, mean_terms: Floats) -> Floats:
        """One update of Algorithm 1. Gives what keeps each earlier cut valid: dual × change."""
        zeta = self._zeta(mean_terms)
        at = self._at
        if at.zeta is None or at.step is None:
            at.step = np.ones(len(zeta))
        else:  # a day whose ζ swings back by more than half goes on in shorter steps
            swings = (zeta * at.zeta).sum(axis=1) < -0.5 * (at.zeta**2).sum(axis=1)
            at.step = np.where(swings, at.step / 2, at.step)
        change = at.step[:, None] * zeta
        self.gamma, at.zeta, at.solved = self.gamma + change, zeta, False
        return np.array([(prices * change).sum() for prices in self._gamma_prices])

    def _zeta(self, mean_terms: Floats) -> Floats:
        """How far γ is from what the last dispatch really gives."""
        return self._outcome.losses - mean_terms - self._gamma_of(self._fleet)

    def _gamma_of(self, fleet: Fleet) -> Floats:
        sites = np.flatnonzero(fleet.capacity)
        by_site = fleet.capacity[sites, None, None] * self.gamma_by_site[sites]
        gamma: Floats = self.gamma + by_site.sum(axis=0)
        return gamma

    def _start(self, fleet: Fleet) -> Floats:
        """The last dispatch, shared out by rating if the sites have changed."""
        power, rating = self._outcome.power[:LOSS], fleet.rating[fleet.built, None, None]
        if not np.array_equal(fleet.built, self._fleet.built):
            power = power.sum(axis=1, keepdims=True) * rating / rating.sum()
        p, q = power * rating / np.maximum(np.hypot(*power), rating)
        return np.stack([p, q, self.rules.battery.loss(p, q, rating)])

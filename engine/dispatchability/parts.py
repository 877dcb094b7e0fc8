"""How a study is cut into subproblems, and the data of each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridstow.engine.dispatchability.limits import Grid
from gridstow.engine.dispatchability.problem import Fleet
from gridstow.engine.feeder.assets import draw_matrices
from gridstow.engine.feeder.model import Network
from gridstow.engine.results.wording import clock
from gridstow.engine.storage.siting import Siting
from gridstow.engine.study.case import Case
from gridstow.scenarios.arrays import Floats, Ints
from gridstow.scenarios.mapped import in_turn

MOST_POOLED_YEARS = 10
# Scenarios × steps in one part, and that × buses. Smaller parts spend more time in Python, and
# larger ones outgrow the cache.
MOST_CASES, MOST_BUS_CASES = 5000, 520_000


class Part(NamedTuple):
    """The scenarios `first` to `last - 1` of one day type, in one year."""

    year: int
    day_type: int
    first: int
    last: int


@dataclass(frozen=True, eq=False)
class Setting:
    """A case in per unit. It is all that the workers are sent."""

    case: Case
    network: Network
    siting: Siting
    candidates: Ints
    expected: tuple[Floats, ...]  # each day type's mean, as (series, step)

    @staticmethod
    def of(case: Case) -> "Setting":
        study, base_kva = case.study, case.base_kva
        siting = Siting(study.storage, study.horizon, case.candidates, base_kva)
        expected = tuple(
            np.einsum("s,ist->it", day.probability, day.values)
            for day in in_turn(case.scenarios.day_types)
        )
        return Setting(case, case.feeder.per_unit(base_kva), siting, case.candidate_buses, expected)

    def parts(self, at_least: int = 1) -> list[Part]:
        """One part per day type and year, split by scenario where that is large, or gives fewer
        parts than `at_least`.
        """
        years, day_types = self.case.study.horizon.years, self.case.scenarios.day_types
        cases = max(day_type.values[0].size for day_type in day_types)
        needed = (cases / MOST_CASES, cases * self.network.size / MOST_BUS_CASES)
        pieces = math.ceil(max(at_least / (years * len(day_types)), *needed))
        return [
            Part(year, index, int(scenarios[0]), int(scenarios[-1]) + 1)
            for year in range(1, years + 1)
            # Each year starts at another day type, so that every worker is dealt all of them.
            for index in np.roll(range(len(day_types)), 1 - year).tolist()
            for scenarios in np.array_split(range(len(day_types[index].scenarios)), pieces)
            if len(scenarios)
        ]

    def pool(self, part: Part) -> tuple[int, int]:
        """Names the cut that a part adds to: one per day type and year, however finely those are
        split. Past `MOST_POOLED_YEARS`, neighbouring years share theirs.
        """
        span = math.ceil(self.case.study.horizon.years / MOST_POOLED_YEARS)
        return (part.year - 1) // span, part.day_type

    def sample(self, parts: Sequence[Part]) -> tuple[set[Part], float]:
        """The parts in the middle of the horizon, by its weights, and their share of those."""
        horizon = self.case.study.horizon
        weights = {year: horizon.weight(year) for year in range(1, horizon.years + 1)}
        middle = round(np.average(list(weights), weights=list(weights.values())))
        span = self.pool(Part(middle, 0, 0, 0))[0]
        sample = {part for part in parts if self.pool(part)[0] == span}
        share = sum(weights[year] for year in {part.year for part in sample}) / sum(
            weights.values()
        )
        return sample, share

    def grid(self, *, ac: bool) -> Grid:
        feeder = self.case.study.feeder
        return Grid(
            self.network, *self.network.voltage_limits(feeder.v_min_pu, feeder.v_max_pu), ac
        )

    def fleet(self, plan: Floats) -> Fleet:
        siting = self.siting
        return Fleet(plan[siting.rating], plan[siting.capacity], np.flatnonzero(siting.built(plan)))


class Loads:
    """A part's scenarios at the buses, with the growth of its year.

    `deviation` (day, step) is the total net load less the plan, (33): its expectation.
    `mwh_per_pu` is, by day, the yearly energy that one per unit in one step stands for.
    """

    def __init__(self, setting: Setting, part: Part) -> None:
        case, base_kva = setting.case, setting.network.base_kva
        self.setting, self.part = setting, part
        self.day_type = case.scenarios.day_types[part.day_type]
        growth = case.study.horizon.growth_factors(part.year)
        kw, kvar = draw_matrices(case.assets, case.feeder.buses, case.scenarios.series, growth)
        self._to_p, self._to_q = kw / base_kva, kvar / base_kva

        mine = slice(part.first, part.last)
        self._values = self.day_type.values[:, mine]
        to_total = self._to_p.sum(axis=0)
        plan = np.einsum("i,it->t", to_total, setting.expected[part.day_type])
        self.deviation: Floats = np.einsum("i,ist->st", to_total, self._values) - plan
        self.probability = self.day_type.probability[mine]
        hours = self.day_type.days * case.scenarios.step_h
        self.mwh_per_pu: Floats = self.probability * hours * base_kva / 1000
        self.discount = case.study.horizon.weight(part.year)

    def draws(self) -> tuple[Floats, Floats]:
        """p and q, as (bus, day, step). They are made on demand, as they can be large."""
        values = self._values.reshape(len(self._values), -1)
        shape = (-1, *self.deviation.shape)
        return (self._to_p @ values).reshape(shape), (self._to_q @ values).reshape(shape)

    def share_of_mean(self, values: Floats) -> Floats:
        """This part's share of the expectation of `values` (..., day, step)."""
        share: Floats = (self.probability[:, None] * values).sum(axis=-2)
        return share

    def name(self, day: int | None = None, step: int | None = None) -> str:
        """Names this part, or a day of it, and the time at which one of its steps starts."""
        names = self.day_type.scenarios[self.part.first : self.part.last]
        which = f"scenarios {names[0]} to {names[-1]}"
        if day is not None or len(names) == 1:
            which = f"scenario {names[day or 0]}"
        name = f"day type {self.day_type.name}, year {self.part.year}, {which}"
        if step is None:
            return name
        return f"{name}, hour {clock(step * self.setting.case.scenarios.step_h)}"

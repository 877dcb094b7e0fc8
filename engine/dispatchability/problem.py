"""The problem of one scenario-day, which both blocks and all formulations share.

Per unit, with draws positive, and costs in units of one price × Δt. Given the batteries' sizes::

    minimise    Σ_t (losses + unserved_price Σ_bus (|u_p| + |u_q|) + error_price |e|)
    subject to  each battery's limits, and the network's limits under load + u + batteries
                |offset[t] + Σ_site p[t] + Σ_bus u_p[t] + e[t]| ≤ band[t]

u is unserved load, (46) and (47), and the last row is (45) with (55). -e is the dispatch error
beyond the band. It is no draw, but acts as u_p at the slack bus would, and is stored as that.
Block 1 has no losses, no unserved load and a band of 0.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridstow.cluster.checkpoint.memory import State
from gridstow.engine.dispatchability.limits import LOSS, Grid
from gridstow.engine.storage.battery import Battery
from gridstow.scenarios.arrays import Floats, Ints

VIOLATION_PU = 1e-6  # a smaller excess over a limit counts as none
_SPARSE = ("data", "indices", "indptr")


@dataclass(frozen=True, eq=False)
class Rules:
    """What all days of a block share. `candidates` are the buses at which cuts need slopes.

    The fast path pays `violation_price` for each step's largest excess over a limit. It solves
    each day to a relative gap of `tolerance`, and adds ½ `spreading` e² to the cost.
    """

    grid: Grid
    battery: Battery
    candidates: Ints
    error_price: float
    unserved_price: float
    violation_price: float
    tolerance: float
    spreading: float = 0.0

    @property
    def unserved_buses(self) -> slice:
        return slice(0, self.grid.network.size if self.grid.ac else 1)

    @property
    def bus_prices(self) -> Floats:
        """The price of e, and then that of u at the other buses that may have any."""
        return np.append(
            self.error_price, np.full(self.unserved_buses.stop - 1, self.unserved_price)
        )


@dataclass(frozen=True, eq=False)
class Days:
    """Draws `p`, `q` (bus, day, step); `offset` and `band` (day, step). No band, no tracking.

    Days that were taken from more have their `numbers` among those.
    """

    p: Floats
    q: Floats
    offset: Floats
    band: Floats | None
    numbers: Ints | None = None

    def take(self, days: Ints) -> "Days":
        """Some of the days, which are given in order."""
        if len(days) == len(self.offset):
            return self
        band = None if self.band is None else self.band[days]
        p, q = self.p.take(days, axis=1), self.q.take(days, axis=1)
        numbers = days if self.numbers is None else self.numbers[days]
        return Days(p, q, self.offset[days], band, numbers)


@dataclass(frozen=True, eq=False)
class Fleet:
    """A rating and a capacity for each candidate, and the candidates that are `built`."""

    rating: Floats
    capacity: Floats
    built: Ints


@dataclass(eq=False)
class Outcome:
    """Solved days. The day is the last axis, or the last but one before the step.

    At any sizes R, C, a day costs at least `constant + slopes[0] @ R + slopes[1] @ C`, and
    `tracking_price` more for each unit added to its offset.
    """

    cost: Floats
    constant: Floats
    slopes: Floats  # (2, candidate, day)
    tracking_price: Floats
    power: Floats  # (3, built site, day, step): p, q and the battery's loss
    line_losses: Floats
    violation: Floats  # each step's largest excess over a limit
    current_error: Floats  # (day,): the largest of |model's current - power flow's|, in A
    unserved: sparse.csr_array  # (2 × bus, day × step): e and u_p, then u_q

    @staticmethod
    def empty(rules: Rules, days: Days, fleet: Fleet) -> "Outcome":
        buses, count, steps = days.p.shape
        return Outcome(
            cost=np.full(count, np.nan),
            constant=np.full(count, np.nan),
            slopes=np.zeros((2, len(rules.candidates), count)),
            tracking_price=np.zeros((count, steps)),
            power=np.zeros((3, len(fleet.built), count, steps)),
            line_losses=np.zeros((count, steps)),
            violation=np.zeros((count, steps)),
            current_error=np.zeros(count),
            unserved=sparse.csr_array((2 * buses, count * steps)),
        )

    def state(self) -> State:
        """All but `violation`, which matters only while days are being solved."""
        arrays = {k: x for k, x in vars(self).items() if k not in ("violation", "unserved")}
        return arrays | {name: getattr(self.unserved, name) for name in _SPARSE}

    @staticmethod
    def of_state(state: State, buses: int) -> "Outcome":
        like = state["line_losses"]
        unserved = sparse.csr_array(tuple(state[k] for k in _SPARSE), (2 * buses, like.size))
        arrays = {name: array for name, array in state.items() if name not in _SPARSE}
        return Outcome(**arrays, violation=np.zeros_like(like), unserved=unserved)

    @property
    def unsolved(self) -> Ints:
        return np.flatnonzero(np.isnan(self.cost))

    @property
    def losses(self) -> Floats:
        """The lines' and the batteries' together, by day and step."""
        total: Floats = self.line_losses + self.power[LOSS].sum(axis=0)
        return total

    @property
    def net_unserved(self) -> Floats:
        """Σ_bus u_p, by day and step."""
        total: Floats = self.unserved[1 : self.unserved.shape[0] // 2].sum(axis=0)
        return total.reshape(self.violation.shape)

    @property
    def excess_error(self) -> Floats:
        """|e|, by day and step."""
        excess: Floats = np.abs(self.unserved[[0]].toarray())
        return excess.reshape(self.violation.shape)

    def bounds(self, fleet: Fleet) -> Floats:
        """What each day's cut says of `fleet`."""
        sizes = np.stack([fleet.rating, fleet.capacity])[..., None]
        bounds: Floats = self.constant + (self.slopes * sizes).sum(axis=(0, 1))
        return bounds

    def fill(self, days: Ints, part: "Outcome") -> None:
        """Enter the outcome of some of the days, in place of what was there."""
        steps = self.violation.shape[1]
        for name in ("cost", "constant", "slopes", "current_error"):
            getattr(self, name)[..., days] = getattr(part, name)
        for name in ("tracking_price", "power", "line_losses", "violation"):
            getattr(self, name)[..., days, :] = getattr(part, name)
        old, new, cases = self.unserved.tocoo(), part.unserved.tocoo(), cases_of(days, steps)
        kept = ~np.isin(old.col // steps, days)
        places = (np.append(old.row[kept], new.row), np.append(old.col[kept], cases[new.col]))
        self.unserved = sparse.csr_array((np.append(old.data[kept], new.data), places), old.shape)


def cases_of(days: Ints, steps: int) -> Ints:
    """Where the steps of some days are, once day and step are one axis."""
    return (days[:, None] * steps + np.arange(steps)).ravel()

"""The working set of the fast path: the few draws that it varies, and the few limits it knows."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridstow.engine.dispatchability.limits import FAMILIES, LOSS, P, Q, Tangents, priced_losses
from gridstow.engine.powerflow.sensitivity import Sensitivity, last_shared_bus
from gridstow.scenarios.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Draws:
    """Slot j draws `sign × value` of its `kind` at its `bus`. All have shape (slot, case).

    The first slots are the p of the `sites` batteries, then their q. The rest are unserved load,
    with values of at least 0, and with sign 0 where a case has no use for the slot. `loss`
    (site, case) is the batteries' loss at these values.
    """

    sites: int
    kind: Ints
    bus: Ints
    sign: Floats
    value: Floats
    loss: Floats

    @staticmethod
    def of_batteries(buses: Ints, power: Floats) -> "Draws":
        """`power` (3, site, case) is p, q and loss."""
        sites, cases = power.shape[1:]
        value = power[:2].reshape(2 * sites, cases)
        kind = np.repeat([P, Q], sites * cases).reshape(value.shape)
        bus = np.tile(buses[:, None], (2, cases))
        return Draws(sites, kind, bus, np.ones_like(value), value, power[LOSS])

    @property
    def unserved(self) -> slice:
        return slice(2 * self.sites, None)

    def take(self, cases: Ints) -> "Draws":
        kind, bus = (a.take(cases, axis=1) for a in (self.kind, self.bus))
        sign, value, loss = (a.take(cases, axis=1) for a in (self.sign, self.value, self.loss))
        return Draws(self.sites, kind, bus, sign, value, loss)

    def with_slots(self, kind: Ints, bus: Ints, sign: Floats) -> "Draws":
        """With more slots of unserved load, at 0."""
        kinds, buses = np.concatenate([self.kind, kind]), np.concatenate([self.bus, bus])
        signs, values = np.concatenate([self.sign, sign]), np.concatenate([self.value, 0 * sign])
        return Draws(self.sites, kinds, buses, signs, values, self.loss)

    def with_unserved(self, cases: Ints, kind: Ints, bus: Ints, sign: Floats) -> "Draws":
        """Give each of `cases`, which are all different, one more slot, unless it has that one."""
        mine = self.take(cases)
        same = (mine.kind == kind) & (mine.bus == bus) & (mine.sign == sign)
        new = ~same[self.unserved].any(axis=0)
        slot = np.count_nonzero(mine.sign[:, new], axis=0)
        spare = np.zeros((int((slot == len(self.sign)).any()), self.sign.shape[1]), dtype=np.int64)
        draws, place = self.with_slots(spare, spare, np.zeros(spare.shape)), (slot, cases[new])
        draws.kind[place], draws.bus[place], draws.sign[place] = kind[new], bus[new], sign[new]
        draws.value[place] = 0.0
        return draws

    def add_to(self, p: Floats, q: Floats) -> tuple[Floats, Floats]:
        """The loads `p`, `q` (bus, case) with these draws and the batteries' loss added."""
        total, cases = np.stack([p, q]), np.arange(p.shape[1])
        for kind, bus, draw in zip(self.kind, self.bus, self.sign * self.value, strict=True):
            total[kind, bus, cases] += draw
        for bus, loss in zip(self.bus, self.loss, strict=False):
            total[P, bus[0]] += loss
        return total[P], total[Q]

    def derivatives(self, gradient: Floats) -> tuple[Floats, Floats]:
        """A `gradient` (kind, bus, case) by each slot's value, and by each battery's loss."""
        cases = np.arange(self.value.shape[1])
        by_value = self.sign * gradient[self.kind, self.bus, cases]
        return by_value, gradient[LOSS, self.bus[: self.sites], cases]

    def loss_derivatives(self, losses: Sensitivity) -> tuple[Floats, Floats]:
        """The same, of the lines' and the batteries' losses together."""
        cases = np.arange(self.value.shape[1])
        by_kind = priced_losses(losses.dp[self.bus, cases], losses.dq[self.bus, cases])
        by_value = self.sign * np.where(self.kind == P, by_kind[P], by_kind[Q])
        return by_value, by_kind[LOSS, : self.sites]

    def change(self, by_value: Floats, by_loss: Floats) -> Floats:
        """What a tangent with these derivatives rises by, from no draws to these."""
        change: Floats = (by_value * self.value).sum(axis=0) + (by_loss * self.loss).sum(axis=0)
        return change

    def hessian(self, parent: Ints, curvature: Floats) -> Floats:
        """Second derivatives (slot, slot, case), from the `curvature` of `Tangents`, or from that
        of a `Sensitivity`, which has no part by pq.
        """
        slots, cases = self.value.shape
        i, j = np.triu_indices(slots)
        shared = last_shared_bus(parent, self.bus[i].ravel(), self.bus[j].ravel())
        place, pair = (shared.reshape(len(i), cases), np.arange(cases)), self.kind[i] + self.kind[j]
        entries = curvature[pair, *place] if curvature.ndim == 3 else curvature[place] * (pair != 1)
        hessian = np.empty((slots, slots, cases))
        hessian[i, j] = hessian[j, i] = self.sign[i] * self.sign[j] * entries
        return hessian

    def unserved_matrix(self, buses: int, least: float) -> sparse.csr_array:
        """The unserved load above `least`, as (2 × bus, case)."""
        slot, case = np.nonzero((self.value * np.abs(self.sign))[self.unserved] > least)
        place = (slot + 2 * self.sites, case)
        rows = self.kind[place] * buses + self.bus[place]
        draws = self.sign[place] * self.value[place]
        return sparse.csr_array((draws, (rows, case)), shape=(2 * buses, self.value.shape[1]))


@dataclass(frozen=True, eq=False)
class Rows:
    """Tangents of limits. Row i says that `value[i] + gradient[..., i] · draws ≤ 0` in `case[i]`.

    The limits are convex, so a row stays true wherever the search goes.
    """

    case: Ints
    limit: Ints
    tangents: Tangents
    dual: Floats

    @staticmethod
    def none(buses: int) -> "Rows":
        index, by_bus = np.empty(0, dtype=np.int64), np.empty((3, buses, 0))
        return Rows(index, index, Tangents(np.empty(0), by_bus, by_bus), np.empty(0))

    def __len__(self) -> int:
        return len(self.case)

    @property
    def buses(self) -> int:
        return int(self.tangents.gradient.shape[1])

    @property
    def limits_per_case(self) -> int:
        return len(FAMILIES) * self.buses

    def keys(self, cases: Ints, limits: Ints) -> Ints:
        """One number for each pair of case and limit."""
        return cases * self.limits_per_case + limits

    def take(self, rows: Ints) -> "Rows":
        return Rows(self.case[rows], self.limit[rows], self.tangents.take(rows), self.dual[rows])

    def of_cases(self, cases: Ints) -> "Rows":
        """The rows of some cases, given in order, with those cases numbered from 0."""
        rows = self.take(np.flatnonzero(np.isin(self.case, cases)))
        return Rows(np.searchsorted(cases, rows.case), rows.limit, rows.tangents, rows.dual)

    def extended(self, cases: Ints, limits: Ints, tangents: Tangents, guess: Floats) -> "Rows":
        """With newer tangents, whose keys are in order. The duals only weigh the next step's
        curvature, so they pass to these; a limit that had no row has its `guess`.
        """
        mine = self.tangents
        joined = Tangents(
            np.append(mine.value, tangents.value),
            np.append(mine.gradient, tangents.gradient, axis=2),
            np.append(mine.curvature, tangents.curvature, axis=2),
        )
        old, new = self.keys(self.case, self.limit), self.keys(cases, limits)
        renewed = np.isin(old, new)
        passed = np.bincount(np.searchsorted(new, old[renewed]), self.dual[renewed], len(new))
        dual = np.append(self.dual * ~renewed, np.where(np.isin(new, old), passed, guess))
        return Rows(np.append(self.case, cases), np.append(self.limit, limits), joined, dual)

    def ranks(self) -> Ints:
        """Each row's number among the rows of its case."""
        order = np.argsort(self.case, kind="stable")
        ranks = np.empty_like(order)
        ranks[order] = np.arange(len(order)) - np.searchsorted(self.case[order], self.case[order])
        return ranks

    def weighted(self) -> tuple[Ints, Tangents]:
        """The cases that have rows, and for each the sum of its rows times their duals."""
        if not len(self):
            return self.case, self.tangents
        cases, column = np.unique(self.case, return_inverse=True)
        weights = sparse.csc_array(
            (self.dual, (np.arange(len(self)), column)), shape=(len(self), len(cases))
        )
        gradient, curvature = (
            (a.reshape(3 * a.shape[1], -1) @ weights).reshape(3, a.shape[1], -1)
            for a in (self.tangents.gradient, self.tangents.curvature)
        )
        return cases, Tangents(self.tangents.value @ weights, gradient, curvature)


@dataclass(frozen=True, eq=False)
class Damping:
    """By case, a factor on the estimate of the losses' curvature, and the batteries' last `move`.

    Under very heavy flows that estimate is too low, and the steps swing about the optimum.
    """

    stiffness: Floats
    move: Floats

    @staticmethod
    def none(draws: Draws) -> "Damping":
        return Damping(np.ones(draws.value.shape[1]), 0 * draws.value[: 2 * draws.sites])

    def after(self, start: Draws, end: Draws) -> "Damping":
        """Twice as stiff where a move takes back more than half of the last one."""
        move = (end.value - start.value)[: len(self.move)]
        swings = (move * self.move).sum(axis=0) < -0.5 * (self.move**2).sum(axis=0)
        return Damping(np.where(swings, 2, 1) * self.stiffness, move)

    def take(self, cases: Ints) -> "Damping":
        return Damping(self.stiffness[cases], self.move.take(cases, axis=1))

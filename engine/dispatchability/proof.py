"""The true cost of a step of the fast path, and the bound below it.

The bound is the least value of the Lagrangian: the tangent of the losses, plus the step's duals
times the tracking and the rows. Each battery's part of that has a closed form (`storage.worth`).
Unserved load adds nothing if it pays at no bus, so the duals are scaled down until it does not.
"""

from dataclasses import dataclass

import numpy as np

from gridstow.engine.dispatchability.limits import LOSS, OperatingPoint, P, priced_losses
from gridstow.engine.dispatchability.problem import VIOLATION_PU, Days, Fleet, Rules
from gridstow.engine.dispatchability.step import Step
from gridstow.engine.powerflow.sensitivity import Sensitivity
from gridstow.engine.storage.worth import slopes
from gridstow.scenarios.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Proof:
    """By day, the true `cost`, the bound's `constant`, and whether the bound has `closed` on it.

    `prices` (kind, candidate, day, step) are the Lagrangian's. `tempting` (kind, bus, ...) are
    those of p and q before the scaling, over the price of unserved load there, in the `tempted`
    cases: the few where that may be above 1.
    """

    cost: Floats
    constant: Floats
    closed: Bools
    prices: Floats
    tracking_price: Floats
    violation: Floats
    tempted: Ints
    tempting: Floats


def prove(
    rules: Rules, days: Days, fleet: Fleet, step: Step, point: OperatingPoint, losses: Sensitivity
) -> Proof:
    draws, rows, shape = step.draws, step.rows, days.offset.shape
    violation = np.zeros(days.offset.size)
    near, limits, excess = point.worst
    np.maximum.at(violation, near, excess)
    lost = point.line_losses + draws.loss.sum(axis=0)
    unserved = (rules.bus_prices[draws.bus[draws.unserved]] * draws.value[draws.unserved]).sum(
        axis=0
    )
    cost = lost + unserved + rules.violation_price * violation

    # What the duals add, with all draws at 0, and to the prices at the candidates.
    tracking = step.tracking_price.ravel()
    added = np.zeros_like(tracking)
    if days.band is not None:
        added += tracking * days.offset.ravel() - np.abs(tracking) * days.band.ravel()
    added_prices = np.zeros((3, len(rules.candidates), len(tracking)))
    added_prices[P] = tracking
    limited, weighted = rows.weighted()
    added[limited] += weighted.value
    added_prices[:, :, limited] += weighted.gradient[:, rules.candidates]

    allowed = rules.unserved_buses
    steepest = max(max(d[allowed].max(), -d[allowed].min()) for d in (losses.dp, losses.dq))
    limit = min(rules.error_price, rules.unserved_price - steepest)
    tempted = np.union1d(np.flatnonzero(np.abs(tracking) > limit), limited)
    free = np.stack([losses.dp[allowed, tempted], losses.dq[allowed, tempted]])
    tempting = free.copy()
    tempting[P] += tracking[tempted]
    tempting[:, :, np.searchsorted(tempted, limited)] += weighted.gradient[:LOSS, allowed]
    free, tempting = (prices / rules.bus_prices[:, None] for prices in (free, tempting))
    scale = np.ones_like(tracking)
    scale[tempted] = _dual_scale(free, tempting)

    constant = lost - draws.change(*draws.loss_derivatives(losses)) + scale * added
    prices = priced_losses(losses.dp[rules.candidates], losses.dq[rules.candidates])
    prices = (prices + scale * added_prices).reshape(3, -1, *shape)
    cost, constant = cost.reshape(shape).sum(axis=1), constant.reshape(shape).sum(axis=1)

    by_step = violation.reshape(shape)
    if rules.grid.ac:
        bound = constant.copy()
        for site, duals in zip(fleet.built, step.energy_duals, strict=True):
            found = slopes(rules.battery, prices[:, site], rules.battery.energy_prices(duals))
            bound += found[0] * fleet.rating[site] + found[1] * fleet.capacity[site]
        closed = cost - bound <= rules.tolerance * np.maximum(cost, 0.1)
        # A dear day can close with a limit just broken, which one more tangent mends.
        closed &= (by_step - step.violation).max(axis=1) <= VIOLATION_PU
    else:  # the step's model is exact once it has a row for each broken limit
        known = np.isin(rows.keys(near, limits), rows.keys(rows.case, rows.limit))
        closed = ~np.isin(np.arange(len(cost)), near[(excess > 0) & ~known] // shape[1])
    scaled = (scale * tracking).reshape(shape)
    return Proof(cost, constant, closed, prices, scaled, by_step, tempted, tempting)


def _dual_scale(free: Floats, priced: Floats) -> Floats:
    """By case, how far from the `free` prices towards the `priced` ones all stay within ±1."""
    lowest, highest = (np.abs(prices).max(axis=(0, 1)) for prices in (free, priced))
    scale, over = np.ones(len(highest)), highest > 1
    scale[over] = np.maximum(1 - lowest[over], 0.0) / (highest - lowest)[over]
    return scale

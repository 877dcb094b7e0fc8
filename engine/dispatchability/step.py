"""One step of the fast path: the quadratic model of each day around the current draws."""

from dataclasses import dataclass, replace

import numpy as np

from gridstow.decomposition.staged import StagedPrograms, Values
from gridstow.engine.dispatchability.limits import P
from gridstow.engine.dispatchability.problem import Days, Fleet, Rules
from gridstow.engine.dispatchability.working import Draws, Rows
from gridstow.engine.powerflow.sensitivity import Sensitivity
from gridstow.scenarios.arrays import Floats


@dataclass(frozen=True, eq=False)
class Step:
    """The model's optimum, with the duals of its rows, its tracking and its energy limits."""

    draws: Draws
    rows: Rows
    tracking_price: Floats  # (day, step)
    energy_duals: Floats  # (site, 3, day, step)
    violation: Floats  # (day, step): the excess over its rows that it chose to pay for


def take_step(
    rules: Rules,
    days: Days,
    fleet: Fleet,
    draws: Draws,
    rows: Rows,
    losses: Sensitivity,
    stiffness: Floats,
) -> Step:
    """Minimise the tangent of the `losses`, with `stiffness` times their curvature, and with that
    of the binding rows."""
    sites, slots, shape = draws.sites, len(draws.value), days.offset.shape
    rating, capacity = fleet.rating[fleet.built], fleet.capacity[fleet.built]

    # Variables: p, |p|, then q unless nothing depends on it, unserved load, and the violation.
    reactive = rules.grid.ac or len(rows) > 0
    used = [j for j in range(slots) if reactive or not sites <= j < 2 * sites]
    column = {j: i if j < sites else i + sites for i, j in enumerate(used)}
    violation = len(used) + sites
    programs = StagedPrograms(shape[0], shape[1], violation + (len(rows) > 0), totals=2 * sites)
    energy_rows = [
        rules.battery.add_to_staged(programs, k, sites + k, column.get(sites + k), r, c)
        for k, (r, c) in enumerate(zip(rating, capacity, strict=True))
    ]
    for j in range(2 * sites, slots):
        programs.add_row({column[j]: -1.0}, 0.0)

    # A battery's loss has the second derivative `bend` by its p and by its q.
    bend = np.tile(2 * rules.battery.loss_at_rating / rating, 2)[:, None]

    def with_loss(by_value: Floats, by_loss: Floats, at: Draws) -> Floats:
        by_value[: 2 * sites] += np.tile(by_loss, (2, 1)) * bend * at.value[: 2 * sites]
        return by_value

    by_value, loss_price = draws.loss_derivatives(losses)
    cost = with_loss(by_value, loss_price, draws)
    cost[draws.unserved] += rules.bus_prices[draws.bus[draws.unserved]]
    columns = np.array(list(column.values()))
    if rules.grid.ac:
        hessian = stiffness * draws.hessian(rules.grid.network.parent, losses.curvature)
        if len(rows):
            limited, weighted = rows.weighted()
            there = draws.take(limited)
            hessian[..., limited] += there.hessian(rules.grid.network.parent, weighted.curvature)
            loss_price[:, limited] += there.derivatives(weighted.gradient)[1]
        loss_price = np.maximum(loss_price, 0.0)
        hessian[range(2 * sites), range(2 * sites)] += np.tile(loss_price, (2, 1)) * bend
        cost -= np.einsum("ijc,jc->ic", hessian, draws.value)
        programs.hessian[np.ix_(columns, columns)] = hessian.reshape(slots, slots, *shape)
    programs.cost[columns] = cost[used].reshape(-1, *shape)
    for j in range(2 * sites, slots):
        programs.hessian[column[j], column[j]] += rules.spreading

    tracking_rows = []
    if days.band is not None:
        real = (draws.sign * (draws.kind == P)).reshape(slots, *shape)
        for side in (1.0, -1.0):
            weights = {column[j]: side * real[j] for j in used if real[j].any()}
            tracking_rows.append(programs.add_row(weights, days.band - side * days.offset))

    limit_rows, ranks = [], rows.ranks()
    if len(rows):
        programs.cost[violation] = rules.violation_price
        programs.add_row({violation: -1.0}, 0.0)
        at = draws.take(rows.case)
        by_value, by_loss = at.derivatives(rows.tangents.gradient)
        # A case with fewer rows than others is padded with 0 ≤ 1.
        table = np.zeros((ranks.max() + 1, draws.value.shape[1], slots + 1))
        table[..., -1] = 1.0
        table[ranks, rows.case, :-1] = with_loss(by_value, by_loss, at).T
        table[ranks, rows.case, -1] = (by_loss * at.loss).sum(axis=0) - rows.tangents.value
        for row in table:
            *by_slot, limit = row.T.reshape(-1, *shape)
            entries: dict[int, Values] = {column[j]: by_slot[j] for j in used}
            limit_rows.append(programs.add_row({**entries, violation: -1.0}, limit))

    solution = programs.solve(rules.tolerance / 100)
    value = np.zeros_like(draws.value)
    value[used] = solution.values[columns].reshape(len(used), -1)
    loss = rules.battery.loss(value[:sites], value[sites : 2 * sites], rating[:, None])
    duals = solution.duals
    above, below = duals[tracking_rows] if tracking_rows else np.zeros((2, *shape))
    return Step(
        replace(draws, value=value, loss=loss),
        replace(rows, dual=duals[limit_rows].reshape(-1, value.shape[1])[ranks, rows.case]),
        above - below,
        duals[np.array(energy_rows, dtype=np.int64).reshape(sites, 3)],
        solution.values[violation] if len(rows) else np.zeros(shape),
    )

"""The fast path: solve the days of `problem` over the batteries' powers alone.

Given the draws, the power flow fixes the rest of the network. So each pass

1. solves a small quadratic model of each day (`step`),
2. runs the power flow at its optimum, which gives the day's true cost,
3. bounds that cost from below, with the model's duals and the true gradient (`proof`), and
4. for the days on which the two differ, adds the limits and the unserved load that were missing.

Losses and limits are convex, so the bound of 3 holds at all battery sizes: it is the day's cut.
"""

from dataclasses import replace

import numpy as np

from gridstow.decomposition.errors import SolverError
from gridstow.engine.dispatchability.limits import LOW_VOLTAGE, OperatingPoint, P, Q
from gridstow.engine.dispatchability.pricing import site_slopes
from gridstow.engine.dispatchability.problem import Days, Fleet, Outcome, Rules, cases_of
from gridstow.engine.dispatchability.proof import Proof, prove
from gridstow.engine.dispatchability.step import Step, take_step
from gridstow.engine.dispatchability.working import Damping, Draws, Rows
from gridstow.engine.powerflow.ac import power_flow
from gridstow.scenarios.arrays import Floats, Ints

MAX_PASSES = 60
UNDAMPED_PASSES = 6  # until then, steps mostly swing because limits are still being found
RETREAT, RETREATS = 0.8, 25
BINDING = 1e-5  # a row with a larger dual binds
NOISE_PU = 1e-9  # an interior-point solver leaves less unserved load than this where none is due


def solve_days(rules: Rules, days: Days, fleet: Fleet, start: Floats | None = None) -> Outcome:
    """Solve from the powers `start`, shaped as `Outcome.power`. Days that stall stay unsolved."""
    outcome = Outcome.empty(rules, days, fleet)
    power = outcome.power if start is None else start
    buses, count, steps = days.p.shape
    draws = Draws.of_batteries(
        rules.candidates[fleet.built], power.reshape(3, len(fleet.built), count * steps)
    )
    draws, point = _visit(rules, days, draws)
    losses = point.loss_sensitivity()
    draws = _with_error_slots(draws)
    draws, rows = _with_limits(rules, point, draws, Rows.none(buses), np.arange(count * steps))
    open_days, damping = np.arange(count), Damping.none(draws)

    for number in range(MAX_PASSES):
        step = take_step(rules, days, fleet, draws, rows, losses, damping.stiffness)
        if number >= UNDAMPED_PASSES:
            damping = damping.after(draws, step.draws)
        draws, point = _visit(rules, days, step.draws)
        losses = point.loss_sensitivity()
        if draws is not step.draws:  # The step went too far. These limits will hold the next one.
            cases, held = np.arange(len(open_days) * steps), _where_held_back(rules, draws, step)
            draws, rows = _with_limits(rules, point, draws, step.rows, cases, held)
            continue
        proof = prove(rules, days, fleet, step, point, losses)
        done, rest = np.flatnonzero(proof.closed), np.flatnonzero(~proof.closed)
        if len(done):
            outcome.fill(open_days[done], _outcome(rules, fleet, step, point, proof, done))
        if not len(rest):
            break
        draws = _with_best_slots(
            step.draws, proof.tempted, proof.tempting, 1 + rules.tolerance / 10
        )
        cases = cases_of(rest, steps)
        days, open_days = days.take(rest), open_days[rest]
        losses, damping = losses.take(cases), damping.take(cases)
        draws, rows = _with_limits(
            rules, point, draws.take(cases), step.rows.of_cases(cases), cases
        )
    return outcome


def _visit(rules: Rules, days: Days, draws: Draws) -> tuple[Draws, OperatingPoint]:
    """The network under the draws. Where they make the voltage collapse, as a large battery at a
    weak bus can, they are scaled down until it no longer does."""
    loads = days.p.reshape(len(days.p), -1), days.q.reshape(len(days.q), -1)
    for retreats_left in range(RETREATS, -1, -1):
        p, q = draws.add_to(*loads)
        try:
            point = OperatingPoint(rules.grid, p, q, draws.bus[: draws.sites, 0], draws.loss)
            break
        except SolverError:
            if not retreats_left:
                raise
        scale = np.where(power_flow(rules.grid.network, p, q).converged, 1.0, RETREAT)
        draws = replace(draws, value=scale * draws.value, loss=scale**2 * draws.loss)
    return draws, point


def _where_held_back(rules: Rules, draws: Draws, step: Step) -> Ints:
    """The keys of the lower voltage limits at the batteries, in the cases that were scaled down.

    The voltage can be well within them there, and still collapse a little further on.
    """
    cases = np.flatnonzero((draws.value != step.draws.value).any(axis=0))
    buses = draws.bus[: draws.sites, cases]
    keys = step.rows.keys(cases, LOW_VOLTAGE * step.rows.buses + buses)
    return keys[np.isfinite(rules.grid.v_min[buses]) & (buses > 0)]


def _with_error_slots(draws: Draws) -> Draws:
    """Allow dispatch error of each sign, so that every step has a solution."""
    sign = np.ones((2, draws.value.shape[1])) * [[1.0], [-1.0]]
    return draws.with_slots(np.full(sign.shape, P), np.zeros(sign.shape, dtype=np.int64), sign)


def _with_best_slots(draws: Draws, cases: Ints, prices: Floats, worth: float) -> Draws:
    """Allow unserved load where the `prices` (p or q, bus, case) are highest, if above `worth`."""
    flat = np.concatenate([prices[P], prices[Q]])
    best = np.abs(flat).argmax(axis=0)
    price = flat[best, np.arange(len(best))]
    pays = np.abs(price) > worth
    kind, bus = np.divmod(best[pays], prices.shape[1])
    return draws.with_unserved(cases[pays], kind, bus, -np.sign(price[pays]))


def _with_limits(
    rules: Rules,
    point: OperatingPoint,
    draws: Draws,
    rows: Rows,
    cases: Ints,
    also: Ints | None = None,
) -> tuple[Draws, Rows]:
    """Add tangents at `point` of the limits that are near or binding, in these of its `cases`,
    and of those whose keys are in `also`."""
    near, limits, _ = point.worst
    mine = np.isin(near, cases)
    wanted = rows.keys(np.searchsorted(cases, near[mine]), limits[mine])
    if also is not None:
        wanted = np.union1d(wanted, also)
    known = rows.keys(rows.case, rows.limit)
    if rules.grid.ac:
        wanted = np.union1d(wanted, known[rows.dual > BINDING])
    else:  # the limits are linear, and a second tangent would be the first again
        wanted = np.setdiff1d(wanted, known)
    if not len(wanted):
        return draws, rows

    case, limit = np.divmod(wanted, rows.limits_per_case)
    tangents = point.limit_tangents(cases[case], limit)
    # A limit that is broken for the first time brings the unserved load that mends it best.
    broken = np.flatnonzero((tangents.value > 0) & ~np.isin(wanted, known))
    new_cases, first = np.unique(case[broken], return_index=True)
    relief = tangents.gradient[:, rules.unserved_buses, broken[first]]
    draws = _with_best_slots(draws, new_cases, relief, 0.0)
    there = draws.take(case)
    at_zero = tangents.value - there.change(*there.derivatives(tangents.gradient))
    # Until a broken limit has a dual, it is taken to be dear, so that the step stays near its row.
    guess = np.where(tangents.value > 0, rules.unserved_price if rules.grid.ac else 0.0, 0.0)
    return draws, rows.extended(case, limit, replace(tangents, value=at_zero), guess)


def _outcome(
    rules: Rules, fleet: Fleet, step: Step, point: OperatingPoint, proof: Proof, days: Ints
) -> Outcome:
    shape = proof.violation.shape
    draws = step.draws.take(cases_of(days, shape[1]))
    power = np.concatenate([draws.value[: 2 * draws.sites], draws.loss])
    limited = np.isin(days, step.rows.case[step.rows.dual > BINDING] // shape[1])
    energy = [rules.battery.energy_prices(duals[:, days]) for duals in step.energy_duals]
    return Outcome(
        cost=proof.cost[days],
        constant=proof.constant[days],
        slopes=site_slopes(rules.battery, fleet, proof.prices[:, :, days], energy, limited),
        tracking_price=proof.tracking_price[days],
        power=power.reshape(3, draws.sites, len(days), shape[1]),
        line_losses=point.line_losses.reshape(shape)[days],
        violation=proof.violation[days],
        current_error=np.zeros(len(days)),  # the model's currents are the power flow's
        unserved=draws.unserved_matrix(rules.grid.network.size, NOISE_PU),
    )

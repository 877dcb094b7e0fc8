"""A part's final dispatch, replayed through the AC power flow on its worker."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridstow.engine.dispatchability.block_two import BlockTwo
from gridstow.engine.dispatchability.limits import LOSS, P, Q
from gridstow.engine.dispatchability.parts import Loads
from gridstow.engine.dispatchability.problem import Fleet, Outcome
from gridstow.engine.dispatchability.subproblems import Block
from gridstow.engine.feeder.model import Network
from gridstow.engine.powerflow.ac import Flow, currents, losses, power_flow
from gridstow.scenarios.arrays import Floats


class Worst(NamedTuple):
    """How much, and where and when."""

    amount: float = 0.0
    at: str | None = None

    def or_worse(self, other: "Worst") -> "Worst":
        return other if other.amount > self.amount else self


@dataclass(frozen=True, eq=False)
class Extremes:
    """What the AC power flow finds over some days. Arrays are by bus."""

    solvable: bool  # whether every power flow has a solution
    min_voltage_pu: Floats
    max_voltage_pu: Floats
    max_current_a: Floats
    voltage_violation_pu: Worst
    ampacity_violation_a: Worst
    ampacity_violation_pu: float
    unserved_kva: Worst
    current_error_a: float
    fictitious_loss_pu: float

    def merged(self, other: "Extremes") -> "Extremes":
        """Over the days of both."""
        return Extremes(
            solvable=self.solvable and other.solvable,
            min_voltage_pu=np.minimum(self.min_voltage_pu, other.min_voltage_pu),
            max_voltage_pu=np.maximum(self.max_voltage_pu, other.max_voltage_pu),
            max_current_a=np.maximum(self.max_current_a, other.max_current_a),
            voltage_violation_pu=self.voltage_violation_pu.or_worse(other.voltage_violation_pu),
            ampacity_violation_a=self.ampacity_violation_a.or_worse(other.ampacity_violation_a),
            ampacity_violation_pu=max(self.ampacity_violation_pu, other.ampacity_violation_pu),
            unserved_kva=self.unserved_kva.or_worse(other.unserved_kva),
            current_error_a=max(self.current_error_a, other.current_error_a),
            fictitious_loss_pu=max(self.fictitious_loss_pu, other.fictitious_loss_pu),
        )


@dataclass(frozen=True, eq=False)
class Operation:
    """How a part's days run with some storage. Powers are per unit, with shape (day, step).

    `connection` is the power drawn from the upstream grid, and `planned` this part's share of the
    day-ahead plan for it. `energies_mwh` are expected yearly sums.
    """

    connection: Floats
    planned: Floats
    energies_mwh: dict[str, float]
    extremes: Extremes


@dataclass(frozen=True, eq=False)
class PartReplay:
    power: Floats  # (3, built site, day, step): p, q and loss
    unserved: sparse.csr_array  # as in `Outcome`
    with_storage: Operation
    without_storage: Operation
    mwh_per_pu: Floats
    fallbacks: int


def replay(block: Block, plan: Floats) -> PartReplay:
    loads = block.loads
    outcome, none = block.dispatch(plan), loads.setting.fleet(np.zeros_like(plan))
    fleet = loads.setting.fleet(plan)
    if isinstance(block, BlockTwo):
        built = _operate(loads, outcome, fleet, lossy=True)
        unforeseen = loads.share_of_mean(outcome.net_unserved - block.foreseen_unserved())
        built = replace(built, planned=built.planned - unforeseen)
        bare = _operate(loads, block.without_storage(), none, lossy=True)
        return PartReplay(
            outcome.power, outcome.unserved, built, bare, loads.mwh_per_pu, block.fallbacks
        )
    built = _operate(loads, outcome, fleet, lossy=False)
    idle = Outcome.empty(block.rules, block.days(), none)
    bare = _operate(loads, idle, none, lossy=False)
    return PartReplay(outcome.power, idle.unserved, built, bare, loads.mwh_per_pu, 0)


def net_draws(loads: Loads, outcome: Outcome, fleet: Fleet) -> tuple[Floats, Floats]:
    """The loads with the batteries, as (bus, day × step)."""
    p, q = loads.draws()
    buses = loads.setting.candidates[fleet.built]
    p[buses] += outcome.power[P] + outcome.power[LOSS]
    q[buses] += outcome.power[Q]
    return p.reshape(len(p), -1), q.reshape(len(q), -1)


def worst_voltage(loads: Loads, flow: Flow) -> Worst:
    """The largest distance of a voltage from its limits, at any bus that has them."""
    case = loads.setting.case
    limits, voltage = case.study.feeder, _voltages(loads.setting.network, flow)
    excess = np.maximum(limits.v_min_pu - voltage, voltage - limits.v_max_pu)
    excess[~case.feeder.inside] = 0.0
    bus, at, when = _locate(loads, excess)
    if excess[bus, at] <= 0:
        return Worst()
    low = voltage[bus, at] < limits.v_min_pu
    limit = f"v_min_pu = {limits.v_min_pu:g}" if low else f"v_max_pu = {limits.v_max_pu:g}"
    state = f"is at {voltage[bus, at]:.4f} pu" if voltage[bus, at] else "collapses"
    found = f"bus {case.feeder.buses[bus]} {state}"
    return Worst(float(excess[bus, at]), f"{found}, {'below' if low else 'above'} {limit} ({when})")


def _operate(loads: Loads, outcome: Outcome, fleet: Fleet, *, lossy: bool) -> Operation:
    """Block 1's model has no losses, and so its energies and its connection have none either."""
    network, feeder, shape = loads.setting.network, loads.setting.case.feeder, loads.deviation.shape
    p, q = net_draws(loads, outcome, fleet)
    unserved, draws = outcome.unserved.toarray().reshape(2, *p.shape), np.stack(loads.draws())
    unserved[:, 0] = 0.0  # that is dispatch error, and no draw
    there_to_shed = np.maximum(-np.sign(unserved) * draws.reshape(unserved.shape), 0.0)
    beyond_load = np.maximum(np.abs(unserved) - there_to_shed, 0.0).sum(axis=(0, 1))
    p, q = p + unserved[P], q + unserved[Q]
    flow = power_flow(network, p, q)
    voltage, base_a = _voltages(network, flow), network.base_a[:, None]
    with np.errstate(invalid="ignore", over="ignore"):  # in the cases that did not converge
        current_a = np.where(flow.converged, base_a * currents(network, flow), 0.0)
    lost = np.where(flow.converged & lossy, losses(network, flow), 0.0).reshape(shape)
    connection = p.sum(axis=0).reshape(shape) + lost
    stored = outcome.power[P].sum(axis=0)

    excess_a = current_a - feeder.ampacity_a[:, None]
    line, at, when = _locate(loads, excess_a)
    overload = Worst()
    if excess_a[line, at] > 0:
        found = f"{feeder.line_label(line)} carries {current_a[line, at]:.1f} A"
        limit = f"above its {feeder.ampacity_a[line]:g} A"
        overload = Worst(float(excess_a[line, at]), f"{found}, {limit} ({when})")
    unserved = np.abs(unserved).sum(axis=0)
    bus, at, when = _locate(loads, unserved)
    extremes = Extremes(
        solvable=bool(flow.converged.all()),
        min_voltage_pu=voltage.min(axis=1),
        max_voltage_pu=voltage.max(axis=1),
        max_current_a=current_a.max(axis=1),
        voltage_violation_pu=worst_voltage(loads, flow),
        ampacity_violation_a=overload,
        ampacity_violation_pu=float((excess_a.max(axis=1) / network.base_a).max()),
        unserved_kva=Worst(
            unserved[bus, at] * network.base_kva, f"bus {feeder.buses[bus]} ({when})"
        ),
        current_error_a=float(outcome.current_error.max()),
        fictitious_loss_pu=float(np.abs(outcome.line_losses - lost).max()),
    )

    def mwh(power: Floats) -> float:
        return float((loads.mwh_per_pu * power.reshape(shape).sum(axis=1)).sum())

    return Operation(
        connection=connection,
        planned=loads.share_of_mean(connection - stored),
        energies_mwh={
            "losses": mwh(lost),
            "battery_losses": mwh(outcome.power[LOSS].sum(axis=0)),
            "unserved": mwh(unserved.sum(axis=0)),
            "unserved_beyond_load": mwh(beyond_load),
            "excess_error": mwh(lossy * outcome.excess_error),
            "exchanged": mwh(np.abs(connection)),
        },
        extremes=extremes,
    )


def _voltages(network: Network, flow: Flow) -> Floats:
    """Magnitudes. A case with no solution has collapsed, and counts as 0."""
    return network.voltages_pu(np.where(flow.converged, np.maximum(flow.v, 0.0), 0.0))


def _locate(loads: Loads, values: Floats) -> tuple[int, int, str]:
    """The bus and case of the largest of `values`, and that case's name."""
    bus, case = divmod(int(values.argmax()), values.shape[1])
    return bus, case, loads.name(*divmod(case, loads.deviation.shape[1]))

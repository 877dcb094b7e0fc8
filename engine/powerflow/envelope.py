"""The bounds on line flows that the AR-OPF puts its ampacity limits on (Yi et al. 2021).

The lossless flow P̂, Q̂, v̄ of (12) to (14) is below the true flow. The upper flow P̄, Q̄ of (15)
and (16) is the true one with f replaced by the least f̄ that meets (17) and (18)::

    f̄[l] = max( (max(-P̂, P̄)²       + max(-Q̂, Q̄)²)       / v[l],
                (max(-P̂, P̄ + r f̄)² + max(-Q̂, Q̄ + x f̄)²) / v[up] )

As P̂ ≤ P̄, max(|P̂|, |P̄|) is max(-P̂, P̄). Flows are series flows, as in `ac`; the limits (20) and
(21) add the charging power of the line's two ends. Each limit is convex in the draws.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit

from gridstow.engine.feeder.model import Network, NetworkArrays
from gridstow.engine.powerflow.ac import Flow, State
from gridstow.engine.powerflow.sweeps import sweep_orders
from gridstow.scenarios.arrays import Bools, Floats, Ints

# f̄ appears on both sides of its equation. Each pass multiplies its error by the line's voltage
# drop, and the first guess is already that close.
PASSES = 3
SAFETY = 4.0


@dataclass(frozen=True, eq=False)
class Envelope:
    """`excess` (2, line, case): bounded apparent power less ampacity × √v, bottom end first."""

    lossless: Flow
    true: Flow
    upper: Flow
    excess: Floats


@dataclass(frozen=True, eq=False)
class Partials:
    """Partial derivatives of one line's excess in each case, with shape (bus, case).

    `draw` (2, ...) is by p and q through the upper flow, `v` by the true voltage, and `lossless`
    (3, ...) by v̄, P̂ and Q̂. `curvature` (3, ...) is as in `Sensitivity`, by pp, pq and qq.
    """

    draw: Floats
    v: Floats
    lossless: Floats
    curvature: Floats


def envelope(network: Network, true: Flow, lossless: Flow) -> Envelope:
    upper = Flow(true.v, np.zeros_like(true.f), true.p.copy(), true.q.copy(), true.converged)
    excess = np.full((2, *true.v.shape), -np.inf)
    _sweep(network.arrays(), lossless.state, true.state, upper.state, excess)
    return Envelope(lossless, true, upper, excess)


def near_limits(network: Network, true: Flow, v_min: Floats, v_max: Floats) -> Bools:
    """The cases in which a bound may be near its limit. The rest need no envelope.

    The bounds differ from the true flow by about the losses, which `SAFETY` times cover.
    """
    impedance = np.hypot(network.r, network.x)
    spread = SAFETY * (impedance @ true.f) + 1e-3
    near = np.zeros(len(spread), dtype=np.bool_)
    _screen(network.arrays(), true.state, impedance, spread, np.stack([v_min, v_max]), near)
    return near


def partials(network: Network, bounds: Envelope, lines: Ints, at_top: Bools) -> Partials:
    """Differentiate the excess at one end of `lines[i]`, in case i."""
    out = np.zeros((9, *bounds.true.v.shape))
    _reverse_sweep(network.arrays(), bounds.lossless.state, bounds.upper.state, lines, at_top, out)
    return Partials(draw=out[:2], v=out[2], lossless=out[3:6], curvature=out[6:])


@njit(cache=True, error_model="numpy", fastmath={"contract", "arcp", "nnan", "nsz"})
def _sweep(
    lines: NetworkArrays, lossless: State, true: State, upper: State, excess: Floats
) -> None:
    parent, r, x, half_b, _, _, ampacity = lines
    v_bar, _, p_hat, q_hat = lossless
    v, f, p, q = true
    _, f_bar, p_bar, q_bar = upper
    cases = v.shape[1]
    _, inward = sweep_orders(len(parent))
    for bus in inward:
        up, r_l, x_l, b, most = parent[bus], r[bus], x[bus], half_b[bus], ampacity[bus]
        for i in range(cases):
            low_p, low_q, high_p, high_q = (
                -p_hat[bus, i],
                -q_hat[bus, i],
                p_bar[bus, i],
                q_bar[bus, i],
            )
            received = (max(low_p, high_p) ** 2 + max(low_q, high_q) ** 2) / v[bus, i]
            current = received
            for _ in range(PASSES):
                sent_p, sent_q = high_p + r_l * current, high_q + x_l * current
                sent = (max(low_p, sent_p) ** 2 + max(low_q, sent_q) ** 2) / v[up, i]
                current = max(received, sent)
            f_bar[bus, i] = current
        for i in range(cases):
            p_bar[up, i] += p_bar[bus, i] - p[bus, i] + r_l * (f_bar[bus, i] - f[bus, i])
        for i in range(cases):
            q_bar[up, i] += q_bar[bus, i] - q[bus, i] + x_l * (f_bar[bus, i] - f[bus, i])
        if most == np.inf:
            continue
        for i in range(cases):
            real = max(-p_hat[bus, i], p_bar[bus, i])
            reactive = max(-q_hat[bus, i] - b * v_bar[bus, i], q_bar[bus, i] + b * v[bus, i])
            excess[0, bus, i] = np.sqrt(real**2 + reactive**2) - most * np.sqrt(v[bus, i])
        for i in range(cases):
            real = max(-p_hat[bus, i], p_bar[bus, i] + r_l * f_bar[bus, i])
            sent_q = q_bar[bus, i] + x_l * f_bar[bus, i]
            reactive = max(-q_hat[bus, i] + b * v_bar[up, i], sent_q - b * v[up, i])
            excess[1, bus, i] = np.sqrt(real**2 + reactive**2) - most * np.sqrt(v[up, i])


@njit(cache=True, fastmath={"contract"})
def _screen(
    lines: NetworkArrays,
    true: State,
    impedance: Floats,
    spread: Floats,
    limits: Floats,
    near: Bools,
) -> None:
    parent, _, _, half_b, _, _, ampacity = lines
    path = np.zeros(len(parent))
    for bus in range(1, len(parent)):
        path[bus] = path[parent[bus]] + impedance[bus]
        v, f, swing = true[0][bus], true[1][bus], 2 * path[bus]
        most, v_min, v_max = 0.95 * ampacity[bus] - half_b[bus], limits[0, bus], limits[1, bus]
        for i in range(len(near)):
            low, high = v[i] - swing * 1e-3 < v_min, v[i] + swing * spread[i] > v_max
            near[i] |= low | high | (f[i] > max(most - spread[i], 0.0) ** 2) | (most < spread[i])


@njit(cache=True, error_model="numpy")
def _reverse_sweep(
    lines: NetworkArrays, lossless: State, upper: State, limited: Ints, at_top: Bools, out: Floats
) -> None:
    parent, r, x, half_b, shunt_g, shunt_b, ampacity = lines
    v_bar, _, p_hat, q_hat = lossless
    v, f_bar, p_bar, q_bar = upper
    by_p, by_q, by_v, by_v_bar, by_p_hat, by_q_hat = out[0], out[1], out[2], out[3], out[4], out[5]
    for i, line in enumerate(limited):
        # Each part of the flow at the line's end is signed, and is that of one of the bounds.
        end, lost, b = line, 0.0, half_b[line]
        if at_top[i]:
            end, lost, b = parent[line], f_bar[line, i], -half_b[line]
        real, real_is_upper = _larger(p_hat[line, i], p_bar[line, i] + r[line] * lost)
        reactive, reactive_is_upper = _larger(
            q_hat[line, i] + b * v_bar[end, i], q_bar[line, i] + x[line] * lost + b * v[end, i]
        )
        apparent = max(np.hypot(real, reactive), 1e-12)
        cos, sin = real / apparent, reactive / apparent
        (by_p if real_is_upper else by_p_hat)[line, i] = cos
        (by_q if reactive_is_upper else by_q_hat)[line, i] = sin
        (by_v if reactive_is_upper else by_v_bar)[end, i] = b * sin
        by_v[end, i] -= ampacity[line] / (2 * np.sqrt(v[end, i]))
        out[6, line, i], out[8, line, i] = sin**2 / apparent, cos**2 / apparent
        out[7, line, i] = -sin * cos / apparent

        # Its upper flow holds the draws below it, and the f̄ of the lines there.
        for bus in range(line, len(parent)):
            up = parent[bus]
            for k in (0, 1, 6, 7, 8):
                out[k, bus, i] += out[k, up, i]
            by_f = r[bus] * by_p[bus, i] + x[bus] * by_q[bus, i]
            if by_f != 0 and not bus == line == end:
                p, p_is_upper = _larger(p_hat[bus, i], p_bar[bus, i])
                q, q_is_upper = _larger(q_hat[bus, i], q_bar[bus, i])
                at = bus
                if (p**2 + q**2) / v[bus, i] < f_bar[bus, i] * (1 - 1e-12):
                    at = up
                    p, p_is_upper = _larger(p_hat[bus, i], p_bar[bus, i] + r[bus] * f_bar[bus, i])
                    q, q_is_upper = _larger(q_hat[bus, i], q_bar[bus, i] + x[bus] * f_bar[bus, i])
                    by_f /= 1 - 2 * (r[bus] * p * p_is_upper + x[bus] * q * q_is_upper) / v[up, i]
                weight = by_f / v[at, i]
                (by_p if p_is_upper else by_p_hat)[bus, i] += 2 * weight * p
                (by_q if q_is_upper else by_q_hat)[bus, i] += 2 * weight * q
                by_v[at, i] -= weight * f_bar[bus, i]
                out[6, bus, i] += 2 * weight
                out[8, bus, i] += 2 * weight
            by_v[bus, i] += shunt_g[bus] * by_p[bus, i] - shunt_b[bus] * by_q[bus, i]


@njit(cache=True)
def _larger(lower: float, upper: float) -> tuple[float, bool]:
    """The bound that is further from zero, and whether that is the upper one."""
    return (upper, True) if upper >= -lower else (lower, False)

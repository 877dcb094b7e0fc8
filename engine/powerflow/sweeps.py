"""The compiled sweeps behind `ac.power_flow`.

Loops over cases use vector instructions only with `sweep_orders` and with unsigned indices, which
spare Numba's test for negative ones.
"""

import numpy as np
from numba import njit

from gridstow.engine.feeder.model import NetworkArrays
from gridstow.engine.powerflow.ac import BLOCK, MAX_SWEEPS, State
from gridstow.scenarios.arrays import Bools, Floats, Ints


@njit(cache=True)
def sweep_orders(buses: int) -> tuple[Ints, Ints]:
    """All buses but the slack, outward from it and inward.

    Over a `range`, the compiler would test once whether a bus's row can overlap its parent's,
    find that it can, and take the cases one by one.
    """
    return np.arange(1, buses), np.arange(buses - 1, 0, -1)


@njit(cache=True, error_model="numpy", fastmath={"contract"})
def sweep_blocks(
    lines: NetworkArrays,
    slack_v: float,
    draw_p: Floats,
    draw_q: Floats,
    lossy: float,
    tolerance: float,
    state: State,
    converged: Bools,
) -> None:
    parent, r, x, _, shunt_g, shunt_b, _ = lines
    v, f, p, q = state
    buses, cases = draw_p.shape
    outward, inward = sweep_orders(buses)
    new, change = np.empty(cases), np.empty(cases)
    collapsed_v = 0.0 if lossy else -np.inf
    for first in range(0, cases, BLOCK):
        block = range(np.uintp(first), np.uintp(min(first + BLOCK, cases)))
        for bus in range(buses):
            for i in block:
                v[bus, i], f[bus, i] = slack_v, 0.0
        for _ in range(MAX_SWEEPS):
            for bus in range(buses):
                g, b = shunt_g[bus], shunt_b[bus]
                for i in block:
                    p[bus, i] = draw_p[bus, i] + g * v[bus, i]
                for i in block:
                    q[bus, i] = draw_q[bus, i] - b * v[bus, i]
            for bus in inward:
                up, r_l, x_l = parent[bus], r[bus], x[bus]
                for i in block:
                    f[bus, i] = lossy * (p[bus, i] ** 2 + q[bus, i] ** 2) / v[bus, i]
                for i in block:
                    p[up, i] += p[bus, i] + r_l * f[bus, i]
                for i in block:
                    q[up, i] += q[bus, i] + x_l * f[bus, i]
            for i in block:
                change[i] = 0.0
            for bus in outward:
                up, r_l, x_l = parent[bus], r[bus], x[bus]
                for i in block:
                    drop = 2 * (r_l * p[bus, i] + x_l * q[bus, i])
                    new[i] = v[up, i] - drop - (r_l**2 + x_l**2) * f[bus, i]
                for i in block:
                    moved = abs(new[i] - v[bus, i]) if new[i] > collapsed_v else np.inf
                    change[i], v[bus, i] = max(change[i], moved), new[i]
            moving = 0
            for i in block:
                converged[i] = change[i] <= tolerance
                moving += tolerance < change[i] < np.inf
            if not moving:
                break

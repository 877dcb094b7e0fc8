"""How a function of the power flow changes with the draw at every bus.

One adjoint solve gives the derivatives for all buses. For a function φ(v, f, P, Q), the
multipliers a, c, g, w of the four equations in `ac` satisfy::

    g[l] = φ_f[l] + r[l] a[up] + x[l] c[up] - (r[l]² + x[l]²) w[l]
    a[l] = φ_P[l] + a[up] + 2 g[l] P[l] / v[l] - 2 r[l] w[l]
    c[l] = φ_Q[l] + c[up] + 2 g[l] Q[l] / v[l] - 2 x[l] w[l]
    w[l] = φ_v[l] + Σ_m w[m] + shunt_g[l] a[l] - shunt_b[l] c[l] - g[l] f[l] / v[l]

and dφ/dp = a, dφ/dq = c. In a lossless flow g is 0.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit

from gridstow.engine.feeder.model import Network, NetworkArrays
from gridstow.engine.powerflow.ac import BLOCK, MAX_SWEEPS, Flow, State, aligned
from gridstow.engine.powerflow.sweeps import sweep_orders
from gridstow.scenarios.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """dφ/dp, dφ/dq and an estimate of the second derivatives, each with shape (bus, case).

    The second derivative by the draws at two buses, both real or both reactive, is about
    `curvature` at the last bus that their paths from the slack share. For the losses, that is
    about twice the resistance of the shared path.
    """

    dp: Floats
    dq: Floats
    curvature: Floats

    def take(self, cases: Ints) -> "Sensitivity":
        return Sensitivity(*(a.take(cases, axis=1) for a in (self.dp, self.dq, self.curvature)))


def sensitivity(
    network: Network,
    flow: Flow,
    *,
    v: Floats | float = 0.0,
    f: Floats | float = 0.0,
    p: Floats | float = 0.0,
    q: Floats | float = 0.0,
    tolerance: float = 1e-9,
) -> Sensitivity:
    """Differentiate the function whose partial derivatives by the flow's arrays are given.

    Those at the slack bus are not used. It sweeps until w changes by less than `tolerance`.
    """
    # Partials that all cases share are passed for one block of cases alone.
    shared = all(np.shape(a)[1:] in ((), (1,)) for a in (v, f, p, q))
    partials = aligned(4, network.size, BLOCK if shared else flow.v.shape[1])
    partials[0], partials[1], partials[2], partials[3] = v, f, p, q
    out = aligned(3, *flow.v.shape)
    out[:, 0] = 0.0
    lossy, work = 0.0 if flow.lossless else 1.0, aligned(2, network.size, BLOCK)
    _adjoint_blocks(network.arrays(), flow.state, partials, shared, lossy, tolerance, work, out)
    return Sensitivity(*out)


def loss_sensitivity(network: Network, flow: Flow, tolerance: float = 1e-9) -> Sensitivity:
    """Differentiate `ac.losses`."""
    by_v, by_f = network.shunt_g[:, None], network.r[:, None]
    return sensitivity(network, flow, v=by_v, f=by_f, tolerance=tolerance)


@njit(cache=True)
def last_shared_bus(parent: Ints, first: Ints, second: Ints) -> Ints:
    """For each pair of buses, where their paths from the slack part."""
    shared = np.empty_like(first)
    for i in range(len(first)):
        a, b = first[i], second[i]
        while a != b:
            a, b = parent[max(a, b)], min(a, b)
        shared[i] = a
    return shared


@njit(cache=True, error_model="numpy", fastmath=True)
def _adjoint_blocks(
    lines: NetworkArrays,
    flow: State,
    partials: Floats,
    shared: bool,
    lossy: float,
    tolerance: float,
    work: Floats,
    out: Floats,
) -> None:
    parent, r, x, _, shunt_g, shunt_b, _ = lines
    v, f, p, q = flow
    by_v, by_f, by_p, by_q = partials[0], partials[1], partials[2], partials[3]
    a, c, curvature, w, g_per_v = out[0], out[1], out[2], work[0], work[1]
    buses, cases = v.shape
    outward, inward = sweep_orders(buses)
    for first in range(0, cases, BLOCK):
        # A case is number i of the block, k of all, and j of the partials. See `sweeps`.
        block = range(np.uintp(min(BLOCK, cases - first)))
        at, given = np.uintp(first), np.uintp(0 if shared else first)
        w[:] = 0.0
        before = np.zeros(BLOCK)
        for _ in range(MAX_SWEEPS):
            for bus in outward:
                up, r_l, x_l, g_l, b_l = parent[bus], r[bus], x[bus], shunt_g[bus], shunt_b[bus]
                for i in block:
                    k, j = at + i, given + i
                    g = by_f[bus, j] + r_l * a[up, k] + x_l * c[up, k]
                    g -= (r_l**2 + x_l**2) * w[bus, i]
                    g_per_v[bus, i] = lossy * g / v[bus, k]
                for i in block:
                    k, j = at + i, given + i
                    own = 2 * (g_per_v[bus, i] * p[bus, k] - r_l * w[bus, i])
                    a[bus, k] = by_p[bus, j] + a[up, k] + own
                for i in block:
                    k, j = at + i, given + i
                    own = 2 * (g_per_v[bus, i] * q[bus, k] - x_l * w[bus, i])
                    c[bus, k] = by_q[bus, j] + c[up, k] + own
                for i in block:
                    k, j = at + i, given + i
                    shunted = by_v[bus, j] + g_l * a[bus, k] - b_l * c[bus, k]
                    w[bus, i] = shunted - g_per_v[bus, i] * f[bus, k]
            size = np.zeros(BLOCK)
            for bus in inward:
                up = parent[bus]
                for i in block:
                    w[up, i] += w[bus, i]
                    size[i] += abs(w[bus, i])
            moving = 0
            for i in block:
                moving += abs(size[i] - before[i]) > tolerance * size[i]
            before = size
            if not moving:
                break
        for bus in outward:
            up = parent[bus]
            for i in block:
                curvature[bus, at + i] = curvature[up, at + i] + 2 * max(g_per_v[bus, i], 0.0)

"""Power flow of a radial feeder, for many cases at once.

Everything is per unit, with shape (bus, case). For the line l from bus `up` to bus l, with
children m, the branch flow equations (Yi et al. 2021, (7) to (10)) are::

    P[l] = p[l] + shunt_g[l] v[l] + Σ_m (P[m] + r[m] f[m])
    Q[l] = q[l] - shunt_b[l] v[l] + Σ_m (Q[m] + x[m] f[m])
    f[l] = (P[l]² + Q[l]²) / v[l]
    v[l] = v[up] - 2 (r[l] P[l] + x[l] Q[l]) - (r[l]² + x[l]²) f[l]

They are exact on a tree. With f = 0 they are LinDistFlow.
"""

import math
from dataclasses import dataclass

import numpy as np

from gridstow.engine.feeder.model import Network
from gridstow.scenarios.arrays import Bools, Floats, Ints

BLOCK = 128  # cases swept together: the inner axis, short enough to stay in the cache
MAX_SWEEPS = 200
CACHE_LINE_BYTES = 64

State = tuple[Floats, Floats, Floats, Floats]  # v, f, P, Q


@dataclass(frozen=True, eq=False)
class Flow:
    """Squared voltage `v`, squared series current `f`, and the series flow `p`, `q`.

    The flow is that which leaves a line's impedance at its downstream end. Row 0 holds the power
    drawn from the upstream grid. Where `converged` is false, the case has no meaning.
    """

    v: Floats
    f: Floats
    p: Floats
    q: Floats
    converged: Bools
    lossless: bool = False

    @property
    def state(self) -> State:
        return self.v, self.f, self.p, self.q

    def take(self, cases: Ints) -> "Flow":
        v, f, p, q = (a.take(cases, axis=1) for a in self.state)
        return Flow(v, f, p, q, self.converged[cases], self.lossless)


def aligned(*shape: int) -> Floats:
    """An empty array that starts on a cache line. Vectors that straddle two are slow to write."""
    size = math.prod(shape)
    room = np.empty(size + CACHE_LINE_BYTES // 8)
    return room[-room.ctypes.data % CACHE_LINE_BYTES // 8 :][:size].reshape(shape)


def power_flow(
    network: Network, p: Floats, q: Floats, *, lossless: bool = False, tolerance: float = 1e-9
) -> Flow:
    """Solve for the draw `p`, `q`, sweeping until no squared voltage moves by `tolerance`."""
    from gridstow.engine.powerflow.sweeps import sweep_blocks  # Numba takes a while to load.

    state = aligned(4, *p.shape)
    converged = np.empty(p.shape[1], dtype=np.bool_)
    sweep_blocks(
        network.arrays(),
        network.slack_v,
        np.ascontiguousarray(p, dtype=np.float64),
        np.ascontiguousarray(q, dtype=np.float64),
        0.0 if lossless else 1.0,
        tolerance,
        (state[0], state[1], state[2], state[3]),
        converged,
    )
    return Flow(state[0], state[1], state[2], state[3], converged, lossless)


def losses(network: Network, flow: Flow) -> Floats:
    """Σ (r f + shunt_g v): the real power lost in the feeder, by case. LinDistFlow has none."""
    lost = network.r @ flow.f
    if flow.lossless or not network.shunt_g.any():
        return lost
    return lost + network.shunt_g @ flow.v


def currents(network: Network, flow: Flow) -> Floats:
    """The larger of the currents at a line's two terminals, charging current included."""
    r, x, half_b = (a[:, None] for a in (network.r, network.x, network.half_b))
    v_up = flow.v[np.maximum(network.parent, 0)]
    top = ((flow.p + r * flow.f) ** 2 + (flow.q + x * flow.f - half_b * v_up) ** 2) / v_up
    bottom = (flow.p**2 + (flow.q + half_b * flow.v) ** 2) / flow.v
    current: Floats = np.sqrt(np.maximum(top, bottom))
    return current

"""Give a few kept scenarios the mean, the spread and the dispatch error of the full set.

Medoids lie near the centres of their clusters, so they vary less than the scenarios that they
stand for. Arrays of values have shape (series, scenario, step) throughout.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gridstow.scenarios.arrays import Floats
from gridstow.scenarios.medoids import Clusters

AIM = 1e-3  # relative miss of the dispatch error at which the search ends
NEAR = 0.04  # a shortfall this small is not worth a change of the probabilities or the mean
NOISE = 1e-9  # a spread this small, relative to the full set's, is round-off


class Effort(NamedTuple):
    """How hard the kept scenarios are pushed, where the range of the series holds them back.

    `gain` multiplies the net load's deviations. `evenness` moves the probabilities towards
    equal ones, and `release` lets go of the mean; both run from 0 to 1.
    """

    gain: float
    evenness: float = 0.0
    release: float = 0.0


# A continuous path from no spread to the widest, with the mildest remedies first.
PATH = (
    Effort(0),
    Effort(1),
    Effort(2),
    Effort(4),
    Effort(16),
    Effort(16, evenness=0.25),
    Effort(16, evenness=0.5),
    Effort(16, evenness=1),
    Effort(16, evenness=1, release=1),
    Effort(1000, evenness=1, release=1),
)


def net_load(values: Floats, net_kw: Floats) -> Floats:
    """Net load [kW] by scenario and step, where one unit of each series adds `net_kw`."""
    net: Floats = np.einsum("s,skt->kt", net_kw, values)
    return net


def dispatch_error(values: Floats, probability: Floats, net_kw: Floats) -> float:
    """The sum over steps of E|net - E net| [kW]: what a plan at the mean misses by."""
    return float(_absolute_deviation(net_load(values, net_kw), probability).sum())


def rescale(
    values: Floats, probability: Floats, clusters: Clusters, net_kw: Floats
) -> tuple[Floats, Floats]:
    """The values and probabilities of the kept scenarios, at the full set's dispatch error.

    Pinned scenarios keep their values. The error is reached at the first point of `PATH` that
    has it. If none has, as with one scenario, the first that comes nearest is taken.
    """
    stretch = _Stretch(values, probability, clusters, net_kw)
    target = dispatch_error(values, probability, net_kw)

    def miss(effort: Effort) -> float:
        return dispatch_error(*stretch.apply(effort), net_kw) - target

    shortfall = {}
    for before, effort in pairwise(PATH):
        missed = miss(effort)
        if abs(missed) <= AIM * target or (effort.gain > 2 and -NEAR * target <= missed < 0):
            return stretch.apply(effort)
        if missed > 0:
            return stretch.apply(_bisect(miss, before, effort, AIM * target))
        shortfall[effort] = round(-missed / target / AIM)
    return stretch.apply(min(shortfall, key=shortfall.__getitem__))


def held_in_range(
    values: Floats, weight: Floats, centre: Floats, low: Floats, high: Floats, release: float = 0.0
) -> Floats:
    """The values between `low` and `high`, with their mean at `centre` unless it is released.

    Clipping moves the mean. Shrinking towards the opposite bound restores it within range.
    """
    held = np.clip(values, low, high)
    mean = _mean(held, weight)
    bound = np.where(mean > centre, low, high)
    shrink = _ratio(np.abs(mean - centre), np.abs(mean - bound))
    move = bound - held
    move *= (1 - release) * shrink
    held += move
    return np.clip(held, low, high, out=held)


def _bisect(miss: Callable[[Effort], float], low: Effort, high: Effort, within: float) -> Effort:
    for _ in range(50):
        middle = Effort(*((a + b) / 2 for a, b in zip(low, high, strict=True)))
        missed = miss(middle)
        if abs(missed) <= within:
            break
        low, high = (low, middle) if missed > 0 else (middle, high)
    return middle


class _Stretch:
    """Moves the kept scenarios that are not pinned. For series s at step t::

        d[s] = (kept[s] - E kept[s]) * std_full[s] / std_kept[s]
        n    = sum_s net_kw[s] * d[s]
        new[s] = mean[s] + d[s] + slope[s] * (gain * n * mad_full / E|n| - n)

    mad_full is the full set's E|net - E net|, and slope[s] = cov(series s, net) / var(net)
    there. As sum_s net_kw[s] * slope[s] = 1, a gain of 1 gives exactly mad_full, until values are
    held to the full set's range. Every operation commutes with a constant factor on a series,
    so two series that are proportional at a step, like P and Q at one power factor, stay so.
    """

    def __init__(
        self, values: Floats, probability: Floats, clusters: Clusters, net_kw: Floats
    ) -> None:
        self.net_kw = net_kw
        self.kept = values[:, clusters.kept]
        self.probability = clusters.probability(probability)
        self.free = ~clusters.pinned
        self.low = values.min(axis=1, keepdims=True)
        self.high = values.max(axis=1, keepdims=True)
        self.mean = _mean(values, probability)

        weight = _normalised(probability * self.free[clusters.label])
        deviation = values - _mean(values, weight)
        net = net_load(deviation, net_kw)
        self.std = np.sqrt(np.einsum("skt,skt,k->st", deviation, deviation, weight))[:, None]
        self.mad_kw = _absolute_deviation(net, weight)
        covariance = np.einsum("skt,kt->st", deviation, weight[:, None] * net)
        self.slope = _ratio(covariance, weight @ net**2)[:, None]

        # Where the medoids agree, as on a charger that is mostly idle, they have no deviation to
        # stretch. The means of their clusters then say which of them should lie higher.
        self.shape = self.kept[:, self.free]
        series, step = np.nonzero((np.ptp(self.shape, axis=1) == 0) & (self.high > self.low)[:, 0])
        members = clusters.label[:, None] == np.flatnonzero(self.free)
        share = members * probability[:, None] / self.probability[self.free]
        self.shape[series, :, step] = values[series, :, step] @ share

    def apply(self, effort: Effort) -> tuple[Floats, Floats]:
        probability = self.probability + effort.evenness * (1 / len(self.free) - self.probability)
        weight = _normalised(probability[self.free])
        from_pinned = _mean(self.kept, probability * ~self.free)
        centre = (self.mean - from_pinned) / probability[self.free].sum()
        centre = np.clip(centre, self.low, self.high)

        held = held_in_range(
            self._moved(centre, weight, effort.gain),
            weight,
            centre,
            self.low,
            self.high,
            effort.release,
        )
        values = self.kept.copy()
        values[:, self.free] = held
        return values, probability

    def _moved(self, centre: Floats, weight: Floats, gain: float) -> Floats:
        """The values `new` of the equations above, worked out in place, as they can be large."""
        moved = self.shape - _mean(self.shape, weight)
        moved *= _ratio(self.std, np.sqrt(_mean(moved**2, weight)), NOISE * self.std)
        net = net_load(moved, self.net_kw)
        wanted = net * _ratio(self.mad_kw, weight @ np.abs(net), NOISE * self.mad_kw)
        moved -= self.slope * net
        moved *= min(gain, 1)
        moved += centre
        moved += gain * self.slope * wanted
        return moved


def _mean(values: Floats, weight: Floats) -> Floats:
    return (weight @ values)[:, None]


def _normalised(weight: Floats) -> Floats:
    return weight / float(weight.sum())


def _absolute_deviation(net: Floats, probability: Floats) -> Floats:
    """E|net - E net| by step; exactly 0 where all scenarios agree."""
    shifted = net - net[0]
    deviation: Floats = probability @ np.abs(shifted - probability @ shifted)
    return deviation


def _ratio(top: Floats, bottom: Floats, least: Floats | float = 0.0) -> Floats:
    """top / bottom, and 0 where bottom is at most `least`."""
    usable = bottom > least
    return np.where(usable, top / np.where(usable, bottom, 1), 0)

"""Charts of a dispatchability result: the power at the grid connection."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby, islice
from typing import Any

import numpy as np
import pyarrow as pa
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gridstow.engine.report.charts import MOST_DAY_TYPES, PLAIN_NUMBER, by_hour, numbers, split
from gridstow.engine.report.svg import BLUE, INK, ORANGE, inline
from gridstow.engine.results.stored import StoredRun, rows_where
from gridstow.scenarios.arrays import Floats
from gridstow.scenarios.sets import HOURS_PER_DAY


def content(run: StoredRun) -> dict[str, Any]:
    if "connection" not in run.names:
        return {}
    return {
        "connection": {
            name: connection_chart(tracking(rows, "_without_storage"), tracking(rows))
            for name, rows in islice(_first_year(run), MOST_DAY_TYPES)
        }
    }


def _first_year(run: StoredRun) -> Iterator[tuple[str, pa.Table]]:
    """One day type at a time, as all of them can be large. Its rows follow each other."""
    pieces = (rows_where([piece], year=1) for piece in run.pieces("connection"))
    named = (pair for piece in pieces for pair in split(piece, "day_type").items())
    for name, pairs in groupby(named, key=lambda pair: pair[0]):
        yield name, pa.concat_tables(rows for _, rows in pairs)


@dataclass(frozen=True)
class Tracking:
    """One day type at the grid connection. `power_kw` is (scenario, step), `plan_kw` (step,)."""

    probability: Floats
    plan_kw: Floats
    power_kw: Floats

    @property
    def error_kwh(self) -> float:
        """Expected energy a day that departs from the plan, either way."""
        mean_kw = np.abs(self.power_kw - self.plan_kw).mean(axis=1)
        return float(self.probability @ mean_kw) * HOURS_PER_DAY

    def quantile_kw(self, level: float) -> Floats:
        return np.asarray(
            np.quantile(
                self.power_kw, level, axis=0, weights=self.probability, method="inverted_cdf"
            )
        )


def tracking(day: pa.Table, suffix: str = "") -> Tracking | None:
    """From the connection table's rows for one day type and year; None if they have blanks."""
    _, scenario = np.unique(day["scenario"].to_pylist(), return_inverse=True)
    order = np.lexsort((numbers(day, "step"), scenario))
    probability, plan_kw, power_kw = (
        numbers(day, name)[order].reshape(scenario.max() + 1, -1)
        for name in ("probability", f"plan{suffix}_kw", f"power{suffix}_kw")
    )
    if not (np.isfinite(plan_kw).all() and np.isfinite(power_kw).all()):
        return None
    return Tracking(probability[:, 0], plan_kw[0], power_kw)


def connection_chart(without: Tracking | None, with_plan: Tracking | None) -> Markup:
    """Two panels on one scale: the scenarios' spread around the day-ahead plan."""
    figure = Figure(figsize=(5.6, 2.5))
    margins = {"left": 0.135, "right": 0.98, "bottom": 0.17, "top": 0.84, "wspace": 0.12}
    left, right = figure.subplots(1, 2, sharey=True, gridspec_kw=margins)
    _tracking_panel(left, without, "Without storage", ORANGE)
    _tracking_panel(right, with_plan, "With this plan", BLUE)
    left.set_ylabel("Power drawn (kW)")
    left.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    left.yaxis.set_major_formatter(PLAIN_NUMBER)
    left.yaxis.set_label_coords(-0.25, 0.5)
    return inline(figure)


def _tracking_panel(axes: Axes, day: Tracking | None, title: str, colour: str) -> None:
    by_hour(axes)
    axes.xaxis.set_label_coords(0.5, -0.155)
    if day is None:
        axes.set_title(f"{title}\nnot available")
        return
    decimals = 0 if day.error_kwh >= 100 else 1
    axes.set_title(f"{title}\n{day.error_kwh:,.{decimals}f} kWh a day off plan")
    hours = np.linspace(0, HOURS_PER_DAY, len(day.plan_kw) + 1)
    bands = (
        (day.power_kw.min(axis=0), day.power_kw.max(axis=0), 0.25),
        (day.quantile_kw(0.1), day.quantile_kw(0.9), 0.6),
    )
    for low, high, alpha in bands:
        axes.fill_between(
            hours, _closed(low), _closed(high), step="post", color=colour, alpha=alpha, linewidth=0
        )
    axes.step(hours, _closed(day.plan_kw), where="post", color=INK, linewidth=0.9)


def _closed(values: Floats) -> Floats:
    """Repeat the last step's value, so that it is drawn up to midnight."""
    return np.append(values, values[-1])

"""From a study's [scenarios] and its assets to a scenario set."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from gridstow.engine.feeder.assets import Asset
from gridstow.engine.study import scenario_keys as keys
from gridstow.engine.study.asset_series import assets_digest, error_model, weights_of, with_constant
from gridstow.engine.study.plausibility import implausible, totals_by_kind
from gridstow.engine.study.reduction_record import (
    reduction_record,
    reduction_warnings,
    stored_qualities,
)
from gridstow.engine.study.scenarios_section import ScenariosSection
from gridstow.engine.study.series_read import SeriesRead, read_series
from gridstow.scenarios.arrays import Floats
from gridstow.scenarios.errors import InputError
from gridstow.scenarios.mapped import in_turn, on_disk
from gridstow.scenarios.meters.history import History
from gridstow.scenarios.reduction import Options, Quality, Weights, reduce_day_type
from gridstow.scenarios.sampling import ErrorModel, draw_day_type
from gridstow.scenarios.series import average_steps
from gridstow.scenarios.sets import DayType, ScenarioSet


@dataclass(frozen=True, eq=False)
class Source:
    """A checked table or stored set at the study's step and days, and what remains to be done.

    `errors` is None if nothing is to be drawn, and `reduction` if nothing is to be reduced.
    """

    read: SeriesRead
    assets: Sequence[Asset]
    base: ScenarioSet
    errors: ErrorModel | None
    reduction: Options | None
    weights: Weights
    warnings: tuple[str, ...]

    @property
    def settings(self) -> ScenariosSection:
        return self.read.settings

    @property
    def stored(self) -> bool:
        return self.read.stored

    @property
    def files(self) -> Mapping[str, Path]:
        """Every file that was read, by a name that stays the same if they are moved."""
        return self.read.files

    @property
    def history(self) -> History | None:
        """A history's repaired days in calendar order, before they were grouped or averaged."""
        return self.read.days.history if self.read.days else None

    def as_studied(self, history: History) -> Floats:
        """Days of that history as (series, day, step), with the series and the steps of `base`."""
        shape = (len(history.dates), self.base.steps)
        values = np.ones((len(self.base.series), *shape))  # which the constant series keeps
        for name, days in zip(history.series, history.values, strict=True):
            values[self.base.series.index(name)] = days.reshape(*shape, -1).mean(axis=2)
        return values

    @property
    def held_out(self) -> History | None:
        """The days that no plan may see."""
        days = self.read.days
        return days.history.take(days.held) if days and days.held.any() else None

    @cached_property
    def built(self) -> tuple[ScenarioSet, tuple[str, ...]]:
        """The scenarios, and warnings about their reduction. Studies may share them."""
        return build_scenarios(self)

    def for_assets(self, assets: Sequence[Asset]) -> "Source":
        """The source of assets that differ from those it was read for in their scales only."""
        return _source(self.read, assets)

    def describe(self) -> dict[str, str]:
        """What was understood, as text by label."""
        base, settings = self.base, self.settings
        kind = keys.KIND_NAMES[base.provenance["kind"]]
        fewest, most = (pick(len(day.scenarios) for day in base.day_types) for pick in (min, max))
        count = f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"
        lines = {
            "Series": f"{len(base.series)} from {settings.label}: "
            + (f"a stored set, made from {kind}" if self.stored else kind),
            **self.read.facts,
            "Day types": ", ".join(f"{day.name} ({day.days:.4g} days)" for day in base.day_types),
            "Steps": f"{base.steps} of {base.step_minutes:g} minutes",
            "Scenarios": f"{count} per day type",
            "Yearly totals": totals_by_kind(base, self.assets),
        }
        if self.errors is not None:
            sigma = ", ".join(f"{name} {value:g}" for name, value in settings.sigma.items())
            lines["Scenarios"] = (
                f"{settings.draws:,} per day type, to be drawn with seed {settings.seed}"
            )
            lines["Forecast error"] = (
                f"sigma {sigma}; shared variance {settings.shared_variance:g}; "
                f"correlation {settings.correlation_hours:g} hours"
            )
        if settings.keep is not None:
            auto = f"as many as a tolerance of {settings.keep_tolerance:g} needs"
            lines["Kept"] = (
                (auto if settings.keep == "auto" else f"at most {settings.keep} per day type")
                + (", with the extremes of net load" if settings.keep_extremes else "")
                + (", rescaled" if settings.rescale else ", as plain medoids")
                + (" (already done)" if self.reduction is None else "")
            )
        return {label: text for label, text in lines.items() if text}


def read_source(
    section: ScenariosSection, assets: Sequence[Asset], origin: str, given: Any = None
) -> Source:
    """Read and check the series, without drawing or reducing. `origin` names the study file.

    `given` is an Arrow table of history, which is used if the section has no path.
    """
    return _source(read_series(section, assets, origin, given), assets)


def _source(read: SeriesRead, assets: Sequence[Asset]) -> Source:
    section, findings = read.settings, read.findings.copy()
    base, warnings = read.scenarios(assets)
    base = with_constant(base, assets)
    drawn, reduced = ("sampling" in base.provenance), ("reduction" in base.provenance)

    steps = keys.checked_steps(section, base, findings)
    if steps != base.steps and (drawn or reduced):
        findings.fault(
            "step_minutes",
            f"is {section.step_minutes:g}, but {section.label} was drawn or reduced at "
            f"{base.step_minutes:g} minutes. Remove the key, or build the set again.",
        )
    days = keys.checked_days(section, base, findings)
    keys.check_size(section, base, steps, findings)
    errors = None
    if section.draws is not None and base.provenance["kind"] == "forecast" and not drawn:
        errors = error_model(section, assets, findings)
    if findings.faults:
        raise InputError(*findings.faults)

    if steps != base.steps:
        base = average_steps(base, steps)
    provenance = {**base.provenance, "settings": keys.settings_of(section)}
    if not (drawn or reduced):
        provenance["assets_sha256"] = assets_digest(assets)
    elif provenance.get("assets_sha256") != assets_digest(assets):
        findings.warnings.append(
            f"{section.label} was drawn or reduced for assets of other kinds, series or "
            "scales, so its errors may not suit these. Build it again to be sure."
        )
    provenance["warnings"] = [*provenance.get("warnings", ()), *warnings]
    day_types = tuple(replace(day, days=days[day.name]) for day in base.day_types)
    reduction = None
    if section.keep is not None and not reduced:
        reduction = Options(
            keep=section.keep,
            tolerance=section.keep_tolerance,
            keep_extremes=section.keep_extremes,
            rescale=section.rescale,
            seed=section.seed,
        )
    base = ScenarioSet(base.series, day_types, provenance)
    warnings = [*provenance["warnings"], *implausible(base, assets), *findings.warnings]
    return Source(read, assets, base, errors, reduction, weights_of(assets), tuple(warnings))


def build_scenarios(source: Source) -> tuple[ScenarioSet, tuple[str, ...]]:
    """Draw and reduce, one day type at a time. Also returns warnings about the reduction."""
    settings = source.settings
    provenance = dict(source.base.provenance)
    qualities: dict[str, Quality] = {}

    def built(day: DayType) -> DayType:
        if source.errors is not None and settings.draws is not None:
            day = draw_day_type(day, source.errors, settings.draws, settings.seed)
            provenance["sampling"] = {"generator": "PCG64", "numpy": np.__version__}
        if source.reduction is not None:
            day, qualities[day.name] = reduce_day_type(day, source.weights, source.reduction)
        return day

    day_types = list(source.base.day_types)
    if source.errors is not None or source.reduction is not None:
        day_types = on_disk(map(built, in_turn(day_types)))

    warnings: list[str] = []
    if "reduction" in provenance:
        qualities = stored_qualities(provenance["reduction"])
    if qualities:
        provenance["reduction"] = reduction_record(day_types, qualities, settings.rescale)
        warnings = reduction_warnings(qualities, provenance["reduction"])
    return ScenarioSet(source.base.series, tuple(day_types), provenance), tuple(warnings)

"""Check the keys of a study's [scenarios] against the table or stored set that they apply to."""

import json
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from gridstow.engine.study.scenarios_section import ReadingKeys, ScenariosSection
from gridstow.scenarios.day_types import GROUPINGS
from gridstow.scenarios.reduction import MOST_SCENARIOS
from gridstow.scenarios.sets import DAYS_PER_YEAR, ScenarioSet
from gridstow.scenarios.wording import listing, suggestion

MOST_GB = 8
SAMPLING_KEYS = ("draws", "sigma", "shared_variance", "correlation_hours")
REDUCTION_KEYS = ("keep", "keep_tolerance", "keep_extremes", "rescale")
HISTORY_KEYS = (
    *("date_order", "timezone", "stamps", "columns", "charger_kw"),
    *("max_gap_hours", "outliers", "forecast", "holdout"),
)
KIND_NAMES = {"forecast": "a forecast", "scenarios": "given scenarios", "history": "history"}


@dataclass
class Findings:
    """Faults and warnings so far. `origin` is the name of the study file."""

    origin: str
    faults: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def copy(self) -> "Findings":
        return Findings(self.origin, list(self.faults), list(self.warnings))

    def fault(self, key: str, text: str) -> None:
        self.faults.append(f"{self.origin}: scenarios.{key} {text}")

    def warn(self, key: str, text: str) -> None:
        self.warnings.append(f"{self.origin}: scenarios.{key} {text}")


def settings_of(section: ScenariosSection) -> dict[str, Any]:
    """The keys that shape the values of a set, as its provenance holds them."""
    return section.model_dump(mode="json", exclude={"path", "days"})


def check_kind(section: ScenariosSection, kind: str, findings: Findings) -> None:
    """Refuse the keys that mean nothing for this kind of table."""
    holds = f"{section.label} holds {KIND_NAMES[kind]}"
    if kind != "history" and _changed(section, "day_types"):
        findings.fault("day_types", f"groups the days of a history, but {holds}. Remove the key.")
    elif isinstance(section.day_types, str) and section.day_types not in GROUPINGS:
        findings.fault(
            "day_types",
            f"is {section.day_types!r}; it must be one of {', '.join(GROUPINGS)}, or a "
            "number of clusters." + suggestion(section.day_types, GROUPINGS),
        )
    for key in HISTORY_KEYS:
        if kind != "history" and _changed(section, key):
            findings.fault(key, f"is for reading a history, but {holds}. Remove the key.")
    for key in SAMPLING_KEYS:
        if kind != "forecast" and _changed(section, key):
            findings.fault(key, f"is for drawing around a forecast, but {holds}. Remove the key.")
        elif section.draws is None and _changed(section, key):
            findings.fault(key, "needs scenarios.draws. Add that, such as draws = 1000.")
    if kind == "forecast" and section.draws is None:
        findings.warn("draws", "is not set, so the forecast is taken as certain.")


def check_sigma(section: ScenariosSection, kinds: Collection[str], findings: Findings) -> None:
    """Draws need an error for at least one of the `kinds` that the assets have."""
    if kinds and not any(sigma for kind, sigma in section.sigma.items() if kind in kinds):
        findings.fault(
            "sigma",
            f"gives no error to any kind of asset here ({', '.join(sorted(kinds))}), so all draws "
            f"would be alike. Set it, such as sigma = {{ {min(kinds)} = 0.1 }}.",
        )
    for kind, sigma in section.sigma.items():
        if kind not in kinds:
            findings.warn(f"sigma.{kind}", "has no effect, as no asset is of that kind.")
        elif sigma > 1:
            findings.warn(
                f"sigma.{kind}",
                f"is {sigma:g}, an error of {sigma:.0%}. Write percentages as fractions.",
            )


def check_reduction(section: ScenariosSection, findings: Findings) -> None:
    if section.keep_extremes and section.keep in (1, 2):
        findings.fault(
            "keep",
            f"is {section.keep}, but keep_extremes takes two scenarios and one more must stand "
            "for the rest. Keep at least 3.",
        )
    needs = {
        "keep_tolerance": (section.keep == "auto", 'keep = "auto"'),
        "keep_extremes": (section.keep is not None, "scenarios.keep"),
        "rescale": (section.keep is not None, "scenarios.keep"),
        "seed": (
            bool(section.keep or section.draws or section.holdout)
            or isinstance(section.day_types, int),
            "draws, keep, holdout or clusters",
        ),
    }
    for key, (met, need) in needs.items():
        if _changed(section, key) and not met:
            findings.warn(key, f"has no effect without {need}.")


def check_size(
    section: ScenariosSection, base: ScenarioSet, steps: int, findings: Findings
) -> None:
    """Refuse what would not fit in memory. A reduction holds one day type's draws at a time."""
    held = (section.draws or 0) * (len(base.day_types) if section.keep is None else 1)
    if (size_gb := 8e-9 * held * len(base.series) * steps) > MOST_GB:
        findings.fault(
            "draws", f"would take {size_gb:,.0f} GB of memory; the most is {MOST_GB}. Draw fewer."
        )
    count = section.draws or max(len(day.scenarios) for day in base.day_types)
    if count > MOST_SCENARIOS and (section.keep == "auto" or (section.keep or count) < count):
        findings.fault(
            "keep",
            f"would reduce {count:,} scenarios of a day type; the most is {MOST_SCENARIOS:,}. "
            "Draw or give fewer.",
        )


def checked_steps(section: ScenariosSection, base: ScenarioSet, findings: Findings) -> int:
    """The steps of a day after averaging to `step_minutes`."""
    if section.step_minutes is None:
        return base.steps
    runs = [run for run in range(1, base.steps + 1) if base.steps % run == 0]
    for run in runs:
        if math.isclose(run * base.step_minutes, section.step_minutes, rel_tol=1e-6):
            return base.steps // run
    findings.fault(
        "step_minutes",
        f"is {section.step_minutes:g}, but {section.label} has steps of "
        f"{base.step_minutes:g} minutes, which can only be averaged in whole runs that fill a "
        f"day. Use one of {listing([f'{run * base.step_minutes:g}' for run in runs])}.",
    )
    return base.steps


def checked_days(
    section: ScenariosSection, base: ScenarioSet, findings: Findings
) -> dict[str, float]:
    """Days per year by day type: the study's, if it gives them."""
    days = {day.name: day.days for day in base.day_types}
    if section.days is not None:
        missing = [name for name in days if name not in section.days]
        unknown = [name for name in section.days if name not in days]
        for name in unknown:
            findings.fault(
                "days",
                f"names {name!r}, but the day types of {section.label} are "
                f"{listing(list(days))}.{suggestion(name, missing) or ' Remove it.'}",
            )
        if missing:
            findings.fault("days", f"lacks {listing(missing)}. Give the days of every day type.")
        if missing or unknown:
            return days
        days = dict(section.days)
    total = sum(days.values())
    if total == 0:
        findings.fault("days", "are all 0. Give the days per year of each day type.")
    elif abs(total - DAYS_PER_YEAR) > 1.5:
        findings.warn(
            "days", f"total {total:g}, so yearly costs count {total:g} days, not {DAYS_PER_YEAR}."
        )
    return days


def with_stored_settings(
    section: ScenariosSection, provenance: Mapping[str, Any], findings: Findings
) -> ScenariosSection:
    """The settings that made a stored set, with the study's keys for what is still to be done.

    A key of a stage that the set has been through may only repeat the value that was used.
    """
    stored = settings_of(ScenariosSection(path=section.path)) | provenance.get("settings", {})
    settled = {*ReadingKeys.model_fields, *HISTORY_KEYS}
    if provenance.get("kind") == "history":
        settled.add("day_types")
    if "sampling" in provenance:
        settled |= {*SAMPLING_KEYS, "seed"}
    if "reduction" in provenance:
        settled |= {*SAMPLING_KEYS, *REDUCTION_KEYS, "seed"}
    merged = {key: stored[key] for key in settings_of(section)}
    for key, value in settings_of(section).items():
        if key not in section.model_fields_set:
            continue
        if key not in settled:
            merged[key] = value
        elif value != stored[key]:
            used = "without it" if stored[key] is None else f"with {json.dumps(stored[key])}"
            findings.fault(
                key,
                f"is {json.dumps(value)}, but {section.label} was built {used}. Remove the "
                "key, or point scenarios.path at the table that the set was built from.",
            )
    return section.model_copy(update=merged)


def _changed(section: ScenariosSection, key: str) -> bool:
    return bool(getattr(section, key) != ScenariosSection.model_fields[key].default)

"""A planning study's feeder as tables: its branches, its loading, and one step to export."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridstow.engine.feeder.assets import SIGN, draw_matrices
from gridstow.engine.powerflow.ac import Flow, currents, power_flow
from gridstow.engine.powerflow.plain import is_small, plain_flow
from gridstow.engine.results.model import Result
from gridstow.engine.results.record.loading import WITHOUT, Peaks, blank_for_nan, is_cut_short
from gridstow.engine.results.spool import pieces_of
from gridstow.engine.results.stored import rows_where
from gridstow.engine.study.case import Case
from gridstow.engine.study.survey import BASE_KVA, BUS_CASES_AT_ONCE, TOLERANCE
from gridstow.scenarios.arrays import Floats
from gridstow.scenarios.mapped import in_turn
from gridstow.scenarios.sets import DayType

CASES_AT_ONCE = 2000  # more would take memory, and gain no time
# The tables whose powers a plan adds to the loads, and the kind that a snapshot gives their rows.
_ADDED = {"dispatch": "storage", "unserved": "unserved"}
_UNITS = pa.schema(
    dict.fromkeys(("name", "bus", "kind"), pa.string())
    | dict.fromkeys(("p_kw", "q_kvar", "energy_kwh"), pa.float64())
)


@dataclass(frozen=True, eq=False)
class _Days:
    """Some scenarios of a day type in a year. Draws are (2, bus, scenario × step), in kW and kvar.

    `added` has the plan's rows for them.
    """

    year: int
    day: DayType
    scenarios: range
    bare: Floats
    added: dict[str, pa.Table]


def balanced_record(case: Case, result: Result) -> tuple[dict[str, Any], dict[str, pa.Table]]:
    """The details and the tables. Loading is over every step of the first and the last year."""
    tables = {"feeder": _feeder(case)}
    if is_cut_short(result):
        return {}, tables
    feeder, has_plan = case.feeder, "dispatch" in result.tables
    years = sorted({1, case.study.horizon.years})
    steps = len(years) * sum(day.values[0].size for day in case.scenarios.day_types)
    network, size = feeder.per_unit(BASE_KVA), len(feeder.buses)
    # In full batches NumPy is about as quick as the rest of `add`, and spares Numba's memory.
    is_plain = size * CASES_AT_ONCE <= BUS_CASES_AT_ONCE or is_small(size, (1 + has_plan) * steps)
    solve = plain_flow if is_plain else power_flow

    def add(peaks: Peaks, draw: Floats) -> None:
        flow = solve(network, *(draw / BASE_KVA), tolerance=TOLERANCE)
        peaks.collapsed += int((~flow.converged).sum())
        if flow.converged.any():
            flow = flow if flow.converged.all() else flow.take(np.flatnonzero(flow.converged))
            rating = np.where(np.isinf(network.ampacity), np.nan, network.ampacity)[:, None]
            kva, loading = BASE_KVA * np.hypot(flow.p, flow.q), currents(network, flow) / rating
            peaks.voltages(np.arange(size), network.voltages_pu(flow.v))
            peaks.branches(np.arange(size), kva, loading)

    bare, built, most_kw, peak = Peaks(size), Peaks(size), -1.0, None
    for days in _all_days(case, result, years):
        add(bare, days.bare)
        if has_plan:
            add(built, _with_plan(case, days))
            if (net_kw := np.abs(days.bare[0].sum(axis=0))).max() > most_kw:
                most_kw, peak = net_kw.max(), (days, int(net_kw.argmax()))

    rows = _own_buses(case)
    columns = {"bus": [feeder.buses[bus] for bus in rows], **bare.columns(rows, WITHOUT)}
    found = {"years": years, "steps": steps, f"collapsed{WITHOUT}": bare.collapsed}
    details: dict[str, Any] = {"loading": found}
    if peak is not None:
        found["collapsed"] = built.collapsed
        draw = _with_plan(case, peak[0])[..., [peak[1]]] / BASE_KVA
        flow = plain_flow(network, *draw, tolerance=1e-12)
        voltage_pu = np.where(flow.converged, network.voltages_pu(flow.v), np.nan)[rows, 0]
        columns |= built.columns(rows, "") | {"snapshot_voltage_pu": blank_for_nan(voltage_pu)}
        details["snapshot"], tables["snapshot"] = _snapshot(case, *peak, flow)
    return details, tables | {"loading": pa.table(columns)}


def _own_buses(case: Case) -> list[int]:
    """All but the bus that does not exist, on which several sources hang."""
    return list(range(0 not in case.feeder.sources, len(case.feeder.buses)))


def _feeder(case: Case) -> pa.Table:
    """A row for each bus and the branch that feeds it. A fused bus hangs on a switch."""
    feeder, candidates = case.feeder, set(case.candidates)
    own, fused = _own_buses(case), list(feeder.fused.values())
    names = [*(feeder.buses[bus] for bus in own), *feeder.fused]
    roles = dict.fromkeys(feeder.internal, "internal") | dict.fromkeys(feeder.sources, "source")
    kinds = dict.fromkeys(feeder.transformers, "transformer") | dict.fromkeys(feeder.sources)
    fed_from = [None if bus in feeder.sources else feeder.buses[feeder.parent[bus]] for bus in own]
    columns = {
        "bus": names,
        "role": [roles.get(bus, "bus") for bus in own] + ["bus"] * len(fused),
        "candidate": [name in candidates for name in names],
        "fed_from": fed_from + [feeder.buses[bus] for bus in fused],
        "branch": [kinds.get(bus, "line") for bus in own] + ["switch"] * len(fused),
        "nominal_kv": feeder.nominal_kv[own + fused],
        "idle_voltage_pu": feeder.idle_pu[own + fused],
    }
    for name in ("r_ohm", "x_ohm", "b_us", "ampacity_a", "shunt_g_us", "shunt_b_us"):
        values = np.broadcast_to(getattr(feeder, name), len(feeder.buses))[own]
        columns[name] = blank_for_nan(np.append(values, np.full(len(fused), np.nan)))
    return pa.table(columns)


def _all_days(case: Case, result: Result, years: list[int]) -> Iterator[_Days]:
    scenarios, size = case.scenarios, len(case.feeder.buses)
    at_once = max(min(BUS_CASES_AT_ONCE // size, CASES_AT_ONCE) // scenarios.steps, 1)
    for year in years:
        growth = case.study.horizon.growth_factors(year)
        matrices = draw_matrices(case.assets, case.feeder.buses, scenarios.series, growth)
        for day in in_turn(scenarios.day_types):
            added = {
                name: rows_where(pieces_of(result.tables[name]), year=year, day_type=day.name)
                for name in _ADDED
                if name in result.tables
            }
            for first in range(0, len(day.scenarios), at_once):
                some = range(first, min(first + at_once, len(day.scenarios)))
                values = day.values[:, first : some.stop].reshape(len(day.values), -1)
                yield _Days(year, day, some, np.stack([m @ values for m in matrices]), added)


def _has_scenarios(case: Case) -> bool:
    """Whether each scenario has a dispatch of its own. Otherwise one schedule serves them all."""
    return case.study.method == "dispatchability"


def _with_plan(case: Case, days: _Days) -> Floats:
    draw = days.bare.reshape(*days.bare.shape[:2], len(days.scenarios), -1).copy()
    names = pa.array(days.day.scenarios[days.scenarios.start : days.scenarios.stop])
    for rows in days.added.values():
        scenario: Any = slice(None)
        if _has_scenarios(case):
            rows = rows.filter(pc.is_in(rows["scenario"], names))
            scenario = pc.index_in(rows["scenario"], names).to_numpy()
        bus = np.array([case.feeder.index[name] for name in rows["bus"].to_pylist()], np.int64)
        for power, column in zip(draw, ("p_kw", "q_kvar"), strict=True):
            values = rows[column].to_numpy()
            at = (bus, scenario, rows["step"].to_numpy())
            np.add.at(power, at, values if _has_scenarios(case) else values[:, None])
    return draw.reshape(days.bare.shape)


def _snapshot(case: Case, days: _Days, at: int, flow: Flow) -> tuple[dict[str, Any], pa.Table]:
    """When the step is, and what each asset and battery draws in it."""
    scenario, step = divmod(at, case.scenarios.steps)
    scenario, growth = days.scenarios[scenario], case.study.horizon.growth_factors(days.year)
    values = dict(zip(case.scenarios.series, days.day.values[:, scenario, step], strict=True))
    rows = []
    for asset in case.assets:
        size = SIGN[asset.kind] * growth.get(asset.kind, 1.0)
        p_kw = size * asset.scale * values[asset.p_series]
        q_kvar = size * asset.kvar_scale * values[asset.q_series or asset.p_series]
        names = {"name": asset.name, "bus": asset.bus, "kind": asset.kind}
        rows.append(names | {"p_kw": float(p_kw), "q_kvar": float(q_kvar)})
    when = {"scenario": days.day.scenarios[scenario], "step": step}
    chosen = when if _has_scenarios(case) else {"step": step}
    for name, added in days.added.items():
        for row in rows_where([added], **chosen).to_pylist():
            rows.append(row | {"name": f"{_ADDED[name]} at {row['bus']}", "kind": _ADDED[name]})
    grid_kw = BASE_KVA * float(flow.p[0, 0]) if flow.converged.all() else None
    about = {"year": days.year, "day_type": days.day.name, **when, "grid_kw": grid_kw}
    return about, pa.Table.from_pylist(rows, _UNITS)

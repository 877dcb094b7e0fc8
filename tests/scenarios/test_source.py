"""From a study's keys and assets to its scenario set."""

import csv
import json
import subprocess
import sys
import tomllib
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest

from gridstow.engine.feeder.assets import SIGN, Asset
from gridstow.engine.study.scenarios import build_scenarios, read_source
from gridstow.engine.study.scenarios_section import ScenariosSection
from gridstow.scenarios.store import write_set

ASSETS = (
    Asset("shop", "1", "load", "p", "q"),
    Asset("homes", "2", "load", "homes", scale=50),
    Asset("roof", "2", "pv", "sun", scale=30),
    Asset("farm", "3", "pv", "sun", scale=70),
)
DRAWN = {"draws": 60, "sigma": {"load": 0.1, "pv": 0.2}, "seed": 4, "step_minutes": 360}
REDUCED = {**DRAWN, "keep": 5, "days": {"a": 300, "b": 65}}


@pytest.fixture
def forecast(write):
    rows = (f"{d},{t},{100 + t},{(100 + t) / 4},1,{t % 4 / 4},n/a" for d in "ab" for t in range(8))
    return write("day_type,step,p,q,homes,sun,unused", *rows)


@pytest.fixture
def history(write):
    rows = (f"2018-03-{d:02},{d},1,1,0" for d in range(1, 15))
    return write("timestamp,p,q,homes,sun", *rows, name="history.csv")


def source(path, assets=ASSETS, **keys):
    return read_source(ScenariosSection(path=path, **keys), assets, "study.toml")


def build(path, assets=ASSETS, **keys):
    return build_scenarios(source(path, assets, **keys))[0]


def stored(path, **keys):
    write_set(build(path, **keys), path.with_suffix(".arrow"))
    return path.with_suffix(".arrow")


def assert_same(found, expected):
    assert (found.series, found.provenance) == (expected.series, expected.provenance)
    for a, b in zip(found.day_types, expected.day_types, strict=True):
        assert (a.name, a.days, a.scenarios) == (b.name, b.days, b.scenarios)
        assert np.array_equal(a.probability, b.probability)
        assert np.array_equal(a.values, b.values)


def test_errors_are_drawn_by_kind_after_averaging(forecast):
    found = build(forecast, **{**DRAWN, "draws": 4000})
    series = dict(zip(found.series, found.day_types[0].values, strict=True))
    assert set(series) == {"p", "q", "homes", "sun"}
    assert series["p"].mean(axis=0) == pytest.approx([100.5, 102.5, 104.5, 106.5], rel=0.006)
    np.testing.assert_allclose(series["q"], series["p"] / 4)
    for name, sigma in (("p", 0.1), ("homes", 0.1), ("sun", 0.2)):
        relative = series[name].std(axis=0) / series[name].mean(axis=0)
        assert relative == pytest.approx(sigma, rel=0.05)
    assert abs(np.corrcoef(series["p"][:, 0], series["homes"][:, 0])[0, 1]) < 0.05


def test_the_order_of_the_assets_has_no_effect(forecast):
    assert_same(build(forecast, ASSETS[::-1], **REDUCED), build(forecast, **REDUCED))


@pytest.mark.parametrize("rescale", [True, False])
def test_the_reported_ratio_is_that_of_the_net_load_over_the_year(forecast, rescale):
    def error(found):
        total = 0
        for day in found.day_types:
            homes, p, _, sun = day.values
            net = 50 * homes + p - 100 * sun
            total += day.days * (day.probability @ np.abs(net - day.probability @ net)).sum()
        return total

    reduced = build(forecast, **REDUCED, rescale=rescale)
    ratio = error(reduced) / error(build(forecast, **{**REDUCED, "keep": None}))
    record = reduced.provenance["reduction"]
    assert record["dispatch_error_ratio"] == pytest.approx(ratio)
    assert (abs(ratio - 1) < 0.05) == rescale == record["rescaled"]
    assert (record["kept"], record["of"]) == ({"a": 5, "b": 5}, {"a": 60, "b": 60})


def test_one_scenario_cannot_keep_the_error(forecast):
    (warning,) = build_scenarios(source(forecast, **DRAWN, keep=1))[1]
    assert "0% of the full set's" in warning


def test_a_strained_rescaling_is_reported(write):
    rows = (f"a,{i},0.1,0,{x}" for i, x in enumerate([0, 0, 0, 0, 4, 6, 6, 6, 6, 20]))
    path = write("day_type,scenario,probability,step,p", *rows)
    keys = {"keep": 3, "keep_extremes": True}
    found, warnings = build_scenarios(source(path, [Asset("a", "1", "load", "p")], **keys))
    assert found.provenance["reduction"]["dispatch_error_ratio"] == pytest.approx(1, abs=0.05)
    assert len(warnings) == 1 and "probabilities were evened out" in warnings[0]


def test_describe(forecast):
    lines = source(forecast, **REDUCED).describe()
    assert lines["Series"] == "4 from series.csv: a forecast"
    assert lines["Day types"] == "a (300 days), b (65 days)"
    assert lines["Steps"] == "4 of 360 minutes"
    assert lines["Scenarios"] == "60 per day type, to be drawn with seed 4"
    assert lines["Kept"] == "at most 5 per day type, rescaled"


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"days": {"a": 365}}, "days lacks b"),
        ({"days": {"a": 1, "B": 1}}, "Did you mean 'b'?"),
        ({"days": {"a": 0, "b": 0}}, "days are all 0"),
        ({"step_minutes": 60}, "Use one of 180, 360, 720, 1440"),
        ({"step_minutes": 540}, "Use one of 180, 360, 720, 1440"),
        ({"day_types": "month"}, "day_types groups the days of a history"),
        ({"sigma": {"load": 0.1}}, "sigma needs scenarios.draws"),
        ({"draws": 5, "sigma": {"wind": 0.1}}, "all draws would be alike"),
        ({**DRAWN, "keep": 2, "keep_extremes": True}, "Keep at least 3"),
        ({**DRAWN, "draws": 20_000, "keep": 5}, "the most is 10,000"),
        ({**DRAWN, "draws": 10**9}, "256 GB"),
    ],
)
def test_bad_keys(forecast, refusal, keys, expected):
    message = refusal(source, forecast, **keys)
    assert message.startswith("study.toml: scenarios.") and expected in message


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, "taken as certain"),
        ({**DRAWN, "days": {"a": 1, "b": 1}}, "days total 2"),
        ({**DRAWN, "sigma": {"load": 0.1, "ev": 0.1}}, "sigma.ev has no effect"),
        ({**DRAWN, "sigma": {"load": 10}}, "an error of 1000%"),
        ({**DRAWN, "keep_extremes": True}, "keep_extremes has no effect"),
    ],
)
def test_doubtful_keys(forecast, keys, expected):
    (warning,) = source(forecast, **keys).warnings
    assert expected in warning


def test_faults_of_keys_assets_and_table_come_together(history, refusal):
    history.write_text(history.read_text() + "\n2018-03-15,x,1,1,0")
    assets = (*ASSETS, Asset("barn", "1", "load", "hommes"))
    message = refusal(source, history, assets, draws=10, day_types="months")
    for part in (
        "draws is for drawing around a forecast",
        "Did you mean 'month'?",
        "no series 'hommes' for asset 'barn'. Did you mean 'homes'?",
        "row 16: p is 'x'",
    ):
        assert part in message


def test_one_series_cannot_have_two_errors(forecast, refusal):
    assets = (*ASSETS, Asset("charger", "1", "ev", "homes"))
    assert "share the series homes" in refusal(source, forecast, assets, **DRAWN)


@pytest.mark.parametrize("repeated", [{}, REDUCED])
def test_a_stored_set_gives_the_result_of_its_study(forecast, repeated):
    path = stored(forecast, **REDUCED)
    assert_same(build(path, **repeated), build(forecast, **REDUCED))
    assert not source(path, **repeated).warnings
    assert str(path.parent) not in json.dumps(build(path).provenance)


def test_a_stored_set_repeats_the_warnings_of_its_study(history):
    first, second = source(history, keep=1), source(stored(history, keep=1))
    assert first.warnings == second.warnings != ()
    assert build_scenarios(first)[1] == build_scenarios(second)[1] != ()


@pytest.mark.parametrize("done", [{}, DRAWN])
def test_stages_that_a_stored_set_has_not_been_through_are_applied(forecast, done):
    assert_same(build(stored(forecast, **done), **REDUCED), build(forecast, **REDUCED))


def test_days_are_applied_to_a_stored_set(forecast):
    keys = {**REDUCED, "rescale": False}
    days = {"a": 5, "b": 360}
    assert_same(
        build(stored(forecast, **keys), days=days), build(forecast, **keys | {"days": days})
    )


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("draws", 61),
        ("sigma", {"load": 0.1}),
        ("seed", 0),
        ("keep", 4),
        ("rescale", False),
        ("step_minutes", 720),
        ("day_types", "month"),
    ],
)
def test_keys_that_conflict_with_a_stored_set_are_refused(forecast, refusal, key, value):
    assert f"scenarios.{key} " in refusal(source, stored(forecast, **REDUCED), **{key: value})


def test_a_stored_set_with_other_assets(forecast, refusal):
    path = stored(forecast, **REDUCED)
    assert "assets of other kinds" in source(path, ASSETS[2:]).warnings[-1]
    sun = build(path, ASSETS[2:]).day_types[0].values
    assert np.array_equal(sun, build(path).day_types[0].values[3:])
    assert "no series 'wind'" in refusal(source, path, [replace(ASSETS[2], p_series="wind")])


def test_a_given_history_serves_unless_there_is_a_path(history, refusal):
    given = pa.table({"timestamp": ["2018-03-01 00:00", "2018-03-01 12:00"], "p": [3.0, 4.0]})
    assets = [Asset("a", "1", "load", "p"), Asset("b", "1", "load", "constant")]
    found = read_source(ScenariosSection(), assets, "study.toml", given)
    assert found.base.series == ("constant", "p") and found.files == {}
    assert found.base.day_types[0].values.tolist() == [[[1, 1]], [[3, 4]]]
    found = read_source(ScenariosSection(path=history), assets, "study.toml", given)
    assert found.base.steps == 1 and found.files == {"scenarios.path": history}
    assert "scenarios.path is missing" in refusal(source, None)


def test_a_column_named_constant_is_read(write):
    path = write("day_type,step,constant", "a,0,7")
    assert build(path, [Asset("a", "1", "load", "constant")]).day_types[0].values.item() == 7


def test_a_source_follows_the_scales_of_its_assets(forecast):
    doubled = [replace(asset, scale=asset.scale * (1 + (asset.kind == "pv"))) for asset in ASSETS]
    found = build_scenarios(source(forecast, **REDUCED).for_assets(doubled))[0]
    assert_same(found, build(forecast, doubled, **REDUCED))
    assert not source(stored(forecast, **REDUCED), doubled).for_assets(ASSETS).warnings


def test_reading_imports_nothing_slow(forecast):
    script = f"""
import sys
from gridstow.engine.study.scenarios import Asset, ScenariosSection, read_source
read_source(ScenariosSection(path={str(forecast)!r}), [Asset("a", "1", "load", "p")], "")
print(sorted({{"pandas", "numba", "sklearn", "kmedoids"}} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


def test_the_swiss_study_keeps_the_error_that_its_normal_model_implies(shared):
    folder = shared / "cases" / "swiss55"
    keys = tomllib.loads((folder / "paper.toml").read_text())["scenarios"]
    assets = [
        Asset(
            r["name"], r["bus"], r["kind"], r["p_series"], r["q_series"] or None, float(r["scale"])
        )
        for r in csv.DictReader((folder / "assets.csv").read_text().splitlines())
    ]
    checked = source(folder / keys.pop("path"), assets, **keys)
    found, warnings = build_scenarios(checked)
    assert [day.values.shape[1:] for day in found.day_types] == [(39, 48)] * 8 and not warnings

    kw = {kind: np.zeros(len(found.series)) for kind in SIGN}
    for asset in assets:
        kw[asset.kind][found.series.index(asset.p_series)] += SIGN[asset.kind] * asset.scale
    kept_kwh = exact_kwh = 0
    for growth in 1.03 ** np.arange(10):
        load, pv = growth * kw["load"], kw["pv"]
        for day, forecast in zip(found.day_types, checked.base.day_types, strict=True):
            net = np.tensordot(load + pv + kw["hydro"], day.values, 1)
            kept_kwh += day.days / 2 * (day.probability @ np.abs(net - day.probability @ net)).sum()
            # Half of each kind's variance is shared, and E|x| = sqrt(2 var / π) for a normal x.
            spreads = (w[:, None] * forecast.values[:, 0] for w in (0.09 * load, 0.18 * pv))
            variance = sum((s.sum(axis=0) ** 2 + (s**2).sum(axis=0)) / 2 for s in spreads)
            exact_kwh += day.days / 2 * np.sqrt(2 * variance / np.pi).sum()
    assert kept_kwh == pytest.approx(exact_kwh, rel=0.01)
    assert kept_kwh == pytest.approx(13.9e6, rel=0.02)  # Yi et al., Table VI

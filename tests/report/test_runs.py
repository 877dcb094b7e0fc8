"""The reports of real runs, from their folders alone."""

import itertools
import json
import re

import numpy as np
import pytest
from chance_study import Small
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from powerflow.oracle import pandapower_flows
from pyarrow import parquet
from report.names import KINDS, PLANS, gridstow
from robust_dispatch.studies import CERTAIN, end_voltage, write_line
from tiny_study import write_study

from gridstow.engine.report.page import write_report
from gridstow.engine.report.svg import PALETTE
from gridstow.engine.report.tree import LOADINGS, UNRATED
from gridstow.engine.results.folder import read_result
from gridstow.engine.results.record import balanced
from gridstow.engine.run import run_study


def page(run):
    return (run / "report.html").read_text(encoding="utf-8")


def figures(run):
    return dict(re.findall(r"<dt>(.*?)</dt><dd>(.*?)</dd>", page(run)))


@pytest.mark.parametrize("kind", KINDS)
def test_a_moved_run_without_its_inputs_gives_the_same_report(copy, kind):
    run = copy(kind)
    before = page(run)
    (run / "report.html").unlink()
    assert str(run / "report.html") in gridstow("report", run)
    assert page(run) == before


@pytest.mark.parametrize("kind", PLANS)
def test_the_sections_come_in_their_order(runs, kind):
    headings = re.findall(r"<h2[^>]*>(.*?)</h2>", page(runs(kind)))
    assert headings[0] == "Feeder" and len(headings) > 5
    assert headings[-4:] == ["Scenarios", "Validation", "Convergence", "Assumptions and defaults"]
    assert "has not been validated" in page(runs(kind)).partition("<h2")[0]
    assert re.search(r"cost_per_kva</td><td><strong>\d+", page(runs(kind)))
    assert 'patience_s</td><td>20.0 <span class="quiet">(default)' in page(runs(kind))


@pytest.mark.parametrize("kind", KINDS)
def test_every_axis_has_its_unit(copy, monkeypatch, kind):
    labels, save = [], Figure.savefig

    def saved(figure, *arguments, **options):
        save(figure, *arguments, **options)
        for axes in filter(lambda axes: axes.axison and axes.get_visible(), figure.axes):
            for axis in (axes.xaxis, axes.yaxis):
                ticks = [tick.get_text() for tick in axis.get_ticklabels()]
                if any(re.fullmatch(r"[-−\d.,]+", tick) for tick in ticks):
                    labels.append(axis.get_label_text())

    monkeypatch.setattr(Figure, "savefig", saved)
    write_report(copy(kind))
    assert labels
    assert [label for label in labels if not re.search(r"\(.+\)$", label)] == []


def test_the_opening_weighs_the_plan_against_building_nothing(runs):
    for kind in ("dispatchability", "economic"):
        result, shown = read_result(runs(kind)), list(figures(runs(kind)).values())
        m = result.metrics
        net = m["net_gain"] if kind == "economic" else m["cost_without_storage"] - m["cost"]
        assert shown[:3] == [f"{x:,.0f}" for x in (result.investment, result.investment + net, net)]
    metrics, shown = read_result(runs("chance")).metrics, figures(runs("chance"))
    risk = metrics["violation_probability_draws_without_storage"]
    assert shown["Worst risk without storage"] == f"{risk:.1%}" != shown["With this plan"]
    assert shown["Allowed (ε)"] == "10 to 20%"


def test_a_run_without_a_plan_shows_the_feeder_without_storage(runs):
    text = page(runs("infeasible"))
    assert "highest loading without storage" in text
    assert "ith this plan" not in text and "gridstow validate" not in text


def test_later_findings_join_the_report(tmp_path):
    run = tmp_path / "run"
    run_study(Small(tmp_path / "study").path, run, ["chance.samples=200"], workers=0)
    gridstow("statistics", run, "--workers=0")
    assert "Value of the stochastic solution: " in page(run)
    gridstow("validate", run, "--workers=0")
    document = json.loads((run / "validation.json").read_text())
    (run / "validation.json").write_text(json.dumps(document | {"warnings": ["It <b>misses."]}))
    gridstow("report", run)
    assert "It &lt;b&gt;misses." in page(run).partition("<h2")[0]
    assert "has not been validated" not in page(run)
    assert "Validation</a>: " in page(run).partition("<h2")[0]
    assert page(run).count(">Validation</h2>") == 1 and "Likeliest violation (%)" in page(run)


@pytest.mark.parametrize(
    ("name", "text", "advice"),
    [
        ("validation.json", "{", "write it again with `gridstow validate`"),
        ("validation.json", '{"format": 1}', "write it again with `gridstow validate`"),
        ("statistics.json", '{"format": 2}', "write it again with `gridstow statistics`"),
        ("statistics.json", '{"format": 1}', "write it again with `gridstow statistics`"),
        ("study.json", '{"format": 1}', "Run the study again"),
        ("feeder.parquet", "torn", "feeder.parquet: cannot be read"),
        ("result.json", "[]", "Name the folder of a finished run"),
    ],
)
def test_a_damaged_file_is_named_and_the_report_stays(copy, name, text, advice):
    run = copy("dispatchability")
    before = page(run)
    (run / name).write_text(text)
    assert advice in gridstow("report", run, code=2)
    assert page(run) == before


@pytest.mark.slow
def test_the_loading_is_that_of_pandapower_in_pieces_of_any_size(tmp_path, monkeypatch):
    study = Small(tmp_path / "study", ampacity_a={1: 400})
    monkeypatch.setattr(balanced, "BUS_CASES_AT_ONCE", 90)
    done = run_study(study.path, tmp_path / "run", ["chance.samples=100"], workers=0)
    feeder, tables = done.case.feeder, done.result.tables
    order, loading = [int(bus) for bus in feeder.buses], tables["loading"].to_pydict()
    for suffix, dispatch in (
        ("", tables["dispatch"]),
        ("_without_storage", tables["dispatch"][:0]),
    ):
        draws = [
            study.with_storage(dispatch, year, day, step, study.values[day, :, :, step])
            for year, day, step in itertools.product((1, 2), (0, 1), range(6))
        ]
        voltage_pu, current_a, *_ = pandapower_flows(feeder, *np.dstack(draws)[:, order])
        assert loading[f"min_voltage{suffix}_pu"] == pytest.approx(voltage_pu.min(axis=1))
        assert loading[f"max_voltage{suffix}_pu"] == pytest.approx(voltage_pu.max(axis=1))
        assert loading[f"max_loading{suffix}"][1] == pytest.approx(current_a[1].max() / 400)
        assert loading[f"max_loading{suffix}"][2:] == [None] * 3


def test_the_loading_agrees_with_the_methods_own_replay(tmp_path, monkeypatch):
    monkeypatch.setattr(balanced, "BUS_CASES_AT_ONCE", 1)
    overrides = ["dispatchability.blocks=2", "horizon.years=2", "horizon.growth.load=0.1"]
    tables = run_study(write_study(tmp_path), tmp_path / "run", overrides, workers=0).result.tables
    loading, lines = tables["loading"].to_pydict(), tables["lines"].to_pylist()
    for name in ("min_voltage_pu", "max_voltage_pu"):
        assert loading[name] == pytest.approx(tables["buses"][name].to_pylist(), abs=1e-7)
    shares = [row["max_current_a"] / (row["ampacity_a"] or np.nan) for row in lines]
    assert np.array(loading["max_loading"][1:], float) == pytest.approx(shares, nan_ok=True)
    assert loading["max_loading"][1] < 0.9 * loading["max_loading_without_storage"][1]


def test_the_loading_of_one_phase_is_as_on_paper(tmp_path):
    pytest.importorskip("opendssdirect")
    overrides = [*CERTAIN, 'robust_dispatch.max_flow_kva={ "line.only" = 1000 }']
    tables = run_study(
        write_line(tmp_path, 600), tmp_path / "run", overrides, workers=0
    ).result.tables
    end, battery = tables["loading"].to_pylist()[1], tables["dispatch"].to_pylist()
    assert end["max_voltage_without_storage_pu"] == pytest.approx(end_voltage(0.6), abs=1e-5)
    voltages = [end_voltage(0.6 - row["p_kw"] / 1e3, -row["q_kvar"] / 1e3) for row in battery]
    assert end["max_voltage_pu"] == pytest.approx(max(voltages), abs=1e-5)
    assert end["max_loading_without_storage"] == pytest.approx(0.6 / end_voltage(0.6), abs=1e-4)


@pytest.mark.slow
def test_the_report_stays_small_at_the_papers_size(shared, tmp_path):
    run_study(shared / "cases/swiss55/paper.toml", tmp_path, workers=0)
    assert (tmp_path / "report.html").stat().st_size < 10e6
    assert page(tmp_path).count("kWh a day off plan") == 2 * 8


# Machado, Oliveira and Fernandes (2009), at full severity, on linear RGB.
SIGHTS = {
    "normal": np.eye(3),
    "protan": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deutan": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritan": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}
TO_XYZ = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])


def least_difference(colours):
    """In CIELAB, where about 2 can just be noticed."""
    rgb = np.array([to_rgb(colour) for colour in colours]).T
    linear, found = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92), []
    for sight in SIGHTS.values():
        x, y, z = np.cbrt(TO_XYZ @ (sight @ linear).clip(0, 1) / TO_XYZ.sum(axis=1)[:, None])
        lab = np.column_stack([116 * y, 500 * (x - y), 200 * (y - z)])
        found += [np.linalg.norm(a - b) for a, b in itertools.combinations(lab, 2)]
    return min(found)


def test_colour_blind_readers_can_tell_the_colours_apart():
    assert least_difference(PALETTE) > 15
    assert least_difference([UNRATED, *(colour for *_, colour in LOADINGS)]) > 15
    assert least_difference(["tab:green", "tab:red"]) < 15


def test_the_page_is_the_same_in_whatever_pieces_the_tables_are_read(copy):
    run = copy("dispatchability")
    before, table = page(run), parquet.read_table(run / "connection.parquet")
    parquet.write_table(table, run / "connection.parquet", row_group_size=3)
    gridstow("report", run)
    assert page(run) == before

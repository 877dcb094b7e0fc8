"""Every measurement runs at toy size and passes its checks. No time is judged."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]


def bench(out, *words, **environment):
    command = [sys.executable, "-m", "benchmarks", "--quick", "--out", out, *words]
    environment = os.environ | {"GRIDSTOW_DATA": ""} | environment
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    return done, json.loads((out / "results.json").read_text())["measurements"]


def test_all_measurements_run_and_later_ones_add_to_earlier_ones(tmp_path):
    assert list(bench(tmp_path, "startup")[1]) == ["bundled-startup"]
    names = ["flow", "day", "whole", "workers", "milp", "solves", "growth", "candidates"]
    names += ["montecarlo", "convolution", "economic", "dispatch"]
    done, results = bench(tmp_path, *names)
    assert done.returncode == 0, done.stdout + done.stderr
    assert list(results) == [f"bundled-{name}" for name in ("startup", *names)]
    page = (tmp_path / "results.md").read_text()
    for name in names:
        assert f"(bundled-{name}.png)" in page
        assert (tmp_path / f"bundled-{name}.png").exists()


def test_files_of_every_form_are_written_and_read(tmp_path):
    done, results = bench(tmp_path, "reading")
    assert done.returncode == 0, done.stdout + done.stderr
    assert len(results["bundled-reading"]["rows"]) == 8


def test_the_prices_stand_beside_the_papers(tmp_path, shared):
    done, results = bench(tmp_path, "prices", GRIDSTOW_DATA=str(shared))
    assert done.returncode == 0, done.stdout + done.stderr
    assert len(results["swiss-prices"]["rows"]) == 9


def test_the_smps_problems_agree_with_mpi_sppy_and_one_lp(tmp_path, shared):
    done, results = bench(tmp_path, "smps", GRIDSTOW_DATA=str(shared))
    assert done.returncode == 0, done.stdout + done.stderr
    assert len(results["published-smps"]["checks"]) == 12


def test_a_failed_check_voids_the_figure_and_fails_the_run(tmp_path):
    script = (
        "import sys; from benchmarks import day; from benchmarks.harness.main import main; "
        "day.AMPACITY_SHARE = 2; sys.exit(main())"  # a limit that does not bind
    )
    command = [sys.executable, "-c", script, "day", "--quick", "--study=bundled", "--out", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 1
    assert "FAILED: day on bundled" in done.stdout
    assert (tmp_path / "results.md").read_text().count("| INVALID |") >= 2


def test_a_command_on_one_core_keeps_to_it_and_the_caller_gets_its_cores_back(
    tmp_path, monkeypatch
):
    monkeypatch.syspath_prepend(ROOT)
    from benchmarks.harness import command

    cores, result = os.sched_getaffinity(0), tmp_path / "out" / "result.json"
    result.parent.mkdir()
    script = "import json, os, sys; json.dump([*os.sched_getaffinity(0)], open(sys.argv[1], 'w'))"
    monkeypatch.setattr(command, "GRIDSTOW", sys.executable)
    assert command.run_command(["-c", script, result], result, alone_on=1).result == [min(cores)]
    assert os.sched_getaffinity(0) == cores

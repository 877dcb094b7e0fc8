"""Joining a cluster that the test starts: on loopback."""

import ipaddress
import json
import os
import subprocess
import sys

import psutil
import pytest
from ray_nodes import environments, head, loopback_port
from tiny_study import write_study
from typer.testing import CliRunner

from gridstow.cluster.errors import ClusterError
from gridstow.cluster.executor import open_executor
from gridstow.cluster.joined.placement import check_room, spread
from gridstow.engine.cli.main import app

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Ray is tested on Linux only")

CALLERS_OWN = """
import os, signal, sys, time
from pathlib import Path
import ray
from gridstow.engine.run import run_study

ray.init(address=sys.argv[1])
handler = signal.getsignal(signal.SIGTERM)
os.environ["RAY_ADDRESS"] = "not used"
run = run_study(Path(sys.argv[2]), Path(sys.argv[3]))
assert signal.getsignal(signal.SIGTERM) is handler
print(round(run.result.objective, -3), run.result.details["workers"])
print(ray.get(ray.remote(num_cpus=3)(lambda: "still running").remote(), timeout=60))
"""


@pytest.fixture(scope="module")
def cluster():
    with head(cpus=3, OPENBLAS_NUM_THREADS="4") as address:
        yield address


def refusal(workers, address):
    with pytest.raises(ClusterError) as caught, open_executor(workers, address=address):
        pass
    return str(caught.value)


def test_workers_go_to_each_node_in_turn():
    assert spread({"a": 3, "b": 0, "c": 1}) == ["a", "c", "a", "a"]
    with pytest.raises(ClusterError, match="no free CPU"):
        check_room(0, None)


@pytest.mark.parametrize("address", ["head", "ray://127.0.0.1:1", ":1", "127.0.0.1:99999"])
def test_an_address_of_another_form_is_bad_input(address, tmp_path):
    assert "HOST:PORT" in refusal(1, address)
    words = ["run", str(write_study(tmp_path)), "--out", str(tmp_path / "run")]
    stopped = CliRunner().invoke(app, [*words, "--workers=0", "--set=solver.max_iterations=1"])
    saved = sorted((tmp_path / "run" / "checkpoint").iterdir())
    assert stopped.exit_code == 4 and saved
    done = CliRunner().invoke(app, [*words, "--overwrite", "--address", address])
    assert (done.exit_code, "HOST:PORT" in done.stderr) == (2, True)
    assert sorted((tmp_path / "run" / "checkpoint").iterdir()) == saved


def test_a_closed_port_is_a_clear_error_unless_the_work_stays_here(tmp_path):
    words = ["run", str(write_study(tmp_path)), "--out", str(tmp_path / "run")]
    with loopback_port() as (_, address):
        done = CliRunner().invoke(app, words, env={"RAY_ADDRESS": address})
        with open_executor(0, address=address) as executor:
            assert executor.workers == 0
    assert done.exit_code == 1
    assert f"No Ray cluster answers at {address}" in done.stderr


def test_a_port_that_stays_silent_is_given_up(cluster, monkeypatch):
    monkeypatch.setattr("gridstow.cluster.joined.client.JOIN_PATIENCE_S", 1.0)
    before = psutil.Process().children()
    with loopback_port() as (held, address):
        held.listen()
        assert "gave no workers in 1 s" in refusal(1, address)
    assert psutil.Process().children() == before


def test_every_free_cpu_gets_a_worker_with_one_thread_on_loopback(cluster, monkeypatch):
    monkeypatch.delenv("RAY_AUTH_MODE")  # the token alone must do
    with open_executor(None, address=cluster) as executor:
        assert [found["OPENBLAS_NUM_THREADS"] for found in environments(executor)] == ["1"] * 3
        processes = psutil.Process().children(recursive=True)
        family = {process.pid for process in processes}
        sockets = [s for s in psutil.net_connections("inet") if s.pid in family]
    assert sockets
    for host in {end.ip for s in sockets for end in (s.laddr, s.raddr) if end}:
        assert ipaddress.ip_address(host.removeprefix("::ffff:")).is_loopback


def test_too_many_workers_are_refused(cluster):
    assert "has free CPUs for 3" in refusal(4, cluster)


def test_scaling_is_measured_on_the_cluster(cluster, tmp_path):
    words = ["bench", "scaling", str(write_study(tmp_path)), "--out", str(tmp_path / "out")]
    done = CliRunner().invoke(app, [*words, "--address", cluster, "--workers", "1,2"])
    assert done.exit_code == 0, done.output
    document = json.loads((tmp_path / "out" / "scaling.json").read_text())
    assert document["address"] == cluster
    for rows in (document["strong"], document["weak"]):
        assert [row["workers"] for row in rows] == [1, 2]
        assert [row["objective"] for row in rows] == pytest.approx([480_000] * 2, rel=2e-4)
    too_many = CliRunner().invoke(app, [*words, "--overwrite", "--address", cluster, "--workers=4"])
    assert "has free CPUs for 3" in too_many.stderr


def test_a_study_is_solved_on_the_cluster_that_earlier_runs_left(cluster, tmp_path):
    words = ["run", str(write_study(tmp_path)), "--out", str(tmp_path / "run")]
    done = CliRunner().invoke(app, [*words, "--address", cluster, "--workers", "2"])
    assert done.exit_code == 0, done.output
    result = json.loads((tmp_path / "run" / "result.json").read_text())
    assert result["objective"] == pytest.approx(480_000, rel=2e-4)


def test_a_ray_that_the_caller_started_is_used_and_left_running(cluster, tmp_path):
    words = [sys.executable, "-c", CALLERS_OWN, cluster, write_study(tmp_path), tmp_path / "run"]
    done = subprocess.run(words, capture_output=True, text=True, timeout=240)
    assert done.stdout.splitlines()[-2:] == ["480000.0 3", "still running"], done.stderr


@pytest.mark.slow
def test_auto_finds_the_cluster_of_this_machine(cluster, monkeypatch):
    monkeypatch.setenv("TMPDIR", os.environ["HOME"])  # where the head has left its address
    with open_executor(None, address="auto") as executor:
        assert executor.workers == 3


@pytest.mark.slow
def test_a_wrong_token_is_named(cluster, monkeypatch):
    monkeypatch.setenv("RAY_AUTH_TOKEN", "mistyped")
    assert "RAY_AUTH_TOKEN" in refusal(1, cluster)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "text", "found"),
    [
        ("gridstow.py", "raise ImportError", "no gridstow"),
        ("gridstow-0.0.1.dist-info/METADATA", "Name: gridstow\nVersion: 0.0.1", "gridstow 0.0.1"),
        ("sitecustomize.py", "import sys; sys.modules['cloudpickle'] = None", "gridstow"),
    ],
    ids=["missing", "older", "without a dependency"],
)
def test_a_node_without_this_gridstow_is_named(tmp_path, monkeypatch, file, text, found):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text(text)
    monkeypatch.chdir(tmp_path.parent)  # Ray adds the working folder to the path of its workers
    with head(PYTHONPATH=str(tmp_path)) as address:
        assert f"at 127.0.0.1 has {found}" in refusal(1, address)

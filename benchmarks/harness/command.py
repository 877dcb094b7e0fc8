"""Runs the real command, and takes its time and memory."""

import json
import os
import re
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from benchmarks.harness.record import Row
from gridstow.cluster.embedded.environment import ACTORS
from gridstow.engine.results.folder import RESULT_FILE

GRIDSTOW = Path(sys.executable).with_name("gridstow")
EXIT_STOPPED = 4
POLL_S = 0.1
POLLS_PER_PSS = 10  # reading PSS walks the page tables, which takes time from the run


@dataclass(frozen=True)
class Run:
    """`peak_mb` is the sampled PSS of all processes. `driver_peak_mb` is the first one's own
    memory, and `driver_resident_mb` that with the pages of mapped files, which the system can drop.
    """

    command_s: float
    peak_mb: float
    driver_peak_mb: float
    driver_resident_mb: float
    result: dict[str, Any]

    @property
    def solve_s(self) -> float:
        return float(self.result["seconds"]["solve"])

    def optimal(self) -> "Run":
        if self.result["status"] != "optimal":
            raise RuntimeError(f"a run ended as {self.result['status']}: {self.result['reason']}")
        return self

    def row(self) -> Row:
        return {
            "command, s": self.command_s,
            "solve, s": self.solve_s,
            "master, s": self.result["seconds"]["master"],
            "rounds": sum(block["iterations"] for block in self.result["details"]["blocks"]),
            "objective": self.result["objective"],
            "all processes, MB": self.peak_mb,
            "driver, MB": self.driver_peak_mb,
            "with mapped files, MB": self.driver_resident_mb,
        }


def run_study(
    path: Path, out: Path, overrides: Sequence[str], workers: int, *, alone_on: int | None = None
) -> Run:
    words = ["run", str(path), f"--out={out}", "--overwrite", f"--workers={workers}"]
    words += [f"--set={each}" for each in overrides]
    return run_command(words, out / RESULT_FILE, alone_on=alone_on)


def run_command(
    words: Sequence[str],
    result_file: Path,
    *,
    alone_on: int | None = None,
    polls_per_pss: int = POLLS_PER_PSS,
) -> Run:
    """With `alone_on`, it has that many cores to itself. Its memory is then not watched, and 0."""
    command = [str(GRIDSTOW), *words]
    # A user's command does not start with the actors' settings, as this process does.
    left_out = {"RAY_ADDRESS", *ACTORS}
    environment = {name: x for name, x in os.environ.items() if name not in left_out}
    log = result_file.parent.with_suffix(".log")
    with log.open("wb") as file, _on_cores(alone_on):
        started = time.perf_counter()
        process = subprocess.Popen(command, env=environment, stdout=file, stderr=file)
    try:
        peaks_mb = (0.0, 0.0, 0.0) if alone_on else _watch_memory(process, polls_per_pss)
        process.wait()
        command_s = time.perf_counter() - started
    finally:
        process.kill()
    if process.returncode not in (0, EXIT_STOPPED):
        raise RuntimeError(f"{command} exited with {process.returncode}: {log.read_text()[-2000:]}")
    return Run(command_s, *peaks_mb, json.loads(result_file.read_text()))


@contextmanager
def _on_cores(count: int | None) -> Iterator[None]:
    """A process that is started inside keeps to so many cores, and so do its children."""
    cores = sorted(os.sched_getaffinity(0))
    if count is not None and count > len(cores):
        raise RuntimeError(f"this takes {count} cores, and there is only {len(cores)}")
    os.sched_setaffinity(0, cores[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def _watch_memory(
    process: "subprocess.Popen[bytes]", polls_per_pss: int
) -> tuple[float, float, float]:
    """The three peaks of a `Run`, once the process has ended."""
    peak_mb = driver_peak_mb = resident_mb = 0.0
    polls = 0
    while process.poll() is None:
        driver_peak_mb = max(driver_peak_mb, _status_mb(process.pid, "RssAnon"))
        resident_mb = max(resident_mb, _status_mb(process.pid, "VmHWM"))
        if polls % polls_per_pss == 0:
            peak_mb = max(peak_mb, _family_mb(process.pid))
        polls += 1
        time.sleep(POLL_S)
    return peak_mb, driver_peak_mb, resident_mb


def _status_mb(pid: int, field: str) -> float:
    """A process that has just ended has no memory."""
    found = re.search(rf"{field}:\s*(\d+) kB", Path(f"/proc/{pid}/status").read_text())
    return int(found[1]) * 1024 / 1e6 if found else 0.0


def _family_mb(pid: int) -> float:
    parent, total_bytes = psutil.Process(pid), 0
    for process in (parent, *parent.children(recursive=True)):
        with suppress(psutil.NoSuchProcess):
            total_bytes += process.memory_full_info().pss
    return total_bytes / 1e6

"""Actors that die or hang are replaced, and their members go on where they were."""

import os
import signal
import sys
import time
import tracemalloc
from collections import Counter
from contextlib import closing
from types import SimpleNamespace

import cloudpickle
import numpy as np
import psutil
import pytest
from processes import living, wait_until

from gridstow.cluster import hangs
from gridstow.cluster.checkpoint.folder import InFolder
from gridstow.cluster.dealing import deal
from gridstow.cluster.errors import DeadlyTaskError
from gridstow.cluster.executor import open_executor

cloudpickle.register_pickle_by_value(sys.modules[__name__])  # actors cannot import this file

PATIENCE_S = 3.0


class Account:
    def __init__(self, opening, key):
        self.total = opening[key]

    def state(self):
        return {"account": {"total": self.total}}

    def restore(self, entries):
        self.total = entries["account"]["total"]

    def add(self, amount):
        self.total = self.total + amount
        return int(self.total)


@pytest.fixture(scope="module")
def ray():
    notes = []
    with open_executor(2, patience_s=PATIENCE_S, on_note=notes.append) as executor:
        yield SimpleNamespace(executor=executor, notes=notes)


@pytest.fixture
def accounts(ray):
    """Four, that hold 1, 11, 21 and 31."""
    with closing(ray.executor.host(Account, 10 * np.arange(4), range(4))) as group:
        group.call(Account.add, dict.fromkeys(range(4), 1))
        ray.notes.clear()
        yield group


def pids(group):
    return set(group.call(lambda *_: os.getpid(), dict.fromkeys(group.keys)).values())


@pytest.mark.parametrize(
    ("mishap", "told"),
    [
        (lambda: os.kill(os.getpid(), signal.SIGKILL), "died"),
        (lambda: os.kill(os.getpid(), signal.SIGSTOP), "hung"),
        pytest.param(lambda: time.sleep(3600), "hung", marks=pytest.mark.slow),
    ],
    ids=["killed", "frozen", "deadlocked"],
)
def test_a_worker_lost_in_mid_call_is_replaced_and_each_task_counts_once(
    ray, accounts, tmp_path, mishap, told
):
    once = tmp_path / "pid"

    def add(account, key):
        total = account.add(1)
        if key == 3 and not once.exists():
            once.write_text(str(os.getpid()))
            mishap()
        return total

    before = {pid: psutil.Process(pid) for pid in pids(accounts)}
    assert accounts.call(add, {key: key for key in range(4)}) == {0: 2, 1: 12, 2: 22, 3: 32}
    lost, after = int(once.read_text()), pids(accounts)
    assert len(after) == 2
    assert before.keys() - after == {lost}
    assert [told in note for note in ray.notes] == [True]
    wait_until(lambda: not living([before[lost]]))


def test_all_workers_may_die_between_calls(ray, accounts):
    for pid in pids(accounts):
        os.kill(pid, signal.SIGKILL)
    assert accounts.call(Account.add, {3: 1, 0: 1}) == {3: 32, 0: 2}
    assert len(ray.notes) == 2


def test_a_long_task_that_computes_is_left_alone(ray, accounts):
    def compute(account, seconds):
        started = time.monotonic()
        while time.monotonic() - started < seconds:
            sum(range(10**7))  # holds the interpreter's lock
        return account.add(0)

    assert accounts.call(compute, {0: 2.5 * PATIENCE_S}) == {0: 1}
    assert ray.notes == []


def test_a_task_that_kills_every_worker_is_named(accounts):
    with pytest.raises(DeadlyTaskError, match="3 workers in a row; the last one died") as raised:
        accounts.call(lambda _, key: key == 2 and os._exit(1), {key: key for key in range(4)})
    assert raised.value.key == 2
    assert accounts.call(Account.add, dict.fromkeys(range(4), 0)) == {0: 1, 1: 11, 2: 21, 3: 31}


def test_members_resume_from_a_checkpoint_on_other_workers(ray, tmp_path):
    def add_one(executor):
        with closing(InFolder(tmp_path)) as checkpoint:
            group = executor.host(Account, [0, 10, 20], range(3), checkpoint)
            totals = group.call(Account.add, dict.fromkeys(range(3), 1))
            checkpoint.save()
            group.call(Account.add, {0: 100})  # is never saved
        return list(totals.values())

    with open_executor(0) as here:
        found = [add_one(executor) for executor in (ray.executor, here, ray.executor)]
    assert found == [[1, 11, 21], [2, 12, 22], [3, 13, 23]]


def test_an_endless_loop_is_given_up_and_the_next_guess_is_slower(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(hangs, "time", SimpleNamespace(monotonic=lambda: clock.now))
    watch = hangs.Watch(20.0)

    def seconds_until_given_up():
        began = clock.now
        watch.begin(0)
        while not (verdict := watch.verdict(0)):
            clock.now += 1
            watch.observe({0: clock.now})
        assert "on one task" in verdict
        return clock.now - began

    assert [seconds_until_given_up() for _ in range(3)] == [601, 2401, 9601]


def test_the_time_for_which_the_run_was_suspended_does_not_count_as_a_hang(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(hangs, "time", SimpleNamespace(monotonic=lambda: clock.now))
    watch = hangs.Watch(20.0)
    watch.begin(0)
    clock.now = 3600.0
    while not watch.verdict(0):
        clock.now += 0.25
    assert clock.now - 3600 == pytest.approx(20, abs=1)


@pytest.mark.parametrize("seed", range(30))
def test_dealing_evens_out_the_shares_and_moves_no_more_than_it_must(seed):
    rng = np.random.default_rng(seed)
    before = deal([None] * int(rng.integers(1, 50)), range(int(rng.integers(1, 8))))
    workers = sorted(rng.choice(10, rng.integers(1, 10), replace=False).tolist())
    after = deal(before, workers)
    had, has = Counter(before), Counter(after)
    shares = [has[worker] for worker in workers]
    assert sum(shares) == len(before)
    assert max(shares) - min(shares) <= 1
    stayed = sum(a == b for a, b in zip(before, after, strict=True))
    ranked = zip(sorted(had[worker] for worker in workers), sorted(shares), strict=True)
    assert stayed == sum(map(min, ranked))


def test_the_caller_holds_a_small_part_of_the_states_that_it_saves_and_restores(ray, tmp_path):
    keys, each_bytes = range(800), 200_000
    with closing(InFolder(tmp_path)) as checkpoint:
        tracemalloc.start()
        try:
            with closing(ray.executor.host(Account, np.arange(800), keys, checkpoint)) as group:
                group.call(
                    lambda account, size: setattr(account, "total", np.full(size, account.total)),
                    dict.fromkeys(keys, each_bytes // 8),
                )
                checkpoint.save()
            with (
                closing(InFolder(tmp_path)) as saved,
                closing(ray.executor.host(Account, np.zeros(800), keys, saved)) as group,
            ):
                means = group.call(lambda account, _: account.total.mean(), dict.fromkeys(keys))
            peak_bytes = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
    assert means == {key: key for key in keys}
    assert peak_bytes < len(keys) * each_bytes / 5

"""What holds in this process and on actors alike."""

import gc
import os
import sys
import threading
import time
import traceback
import weakref
from dataclasses import replace

import cloudpickle
import numpy as np
import pytest

from gridstow.cluster.errors import ClusterError
from gridstow.cluster.executor import open_executor, usable_cores
from gridstow.cluster.packing import pack
from gridstow.cluster.pool import Pool
from gridstow.cluster.transport import InProcess

cloudpickle.register_pickle_by_value(sys.modules[__name__])  # actors cannot import this file


@pytest.fixture(scope="module", params=[0, 3], ids=["in-process", "actors"])
def executor(request):
    with open_executor(request.param) as executor:
        yield executor


class Account:
    def __init__(self, shared, key):
        self.shared = shared
        self.key = key
        self.total = 0

    def add(self, amount):
        self.total += amount
        return self.key, self.total


class SolverFailed(Exception):
    """Its signature differs from its `args`, so pickle alone cannot rebuild it."""

    def __init__(self, key, *, status):
        super().__init__(f"{key} ended with {status}")
        self.status = status


def throw(member, error):
    if error is not None:
        raise error


def test_members_keep_their_state_and_answer_in_the_order_asked(executor):
    keys = [(day, year) for day in "ab" for year in range(4)]
    group = executor.host(Account, None, keys)
    assert list(group.keys) == keys
    group.call(Account.add, {key: n for n, key in enumerate(keys)})
    answers = group.call(Account.add, {keys[n]: 10 for n in (7, 0, 4, 3)})
    assert list(answers.items()) == [(keys[n], (keys[n], 10 + n)) for n in (7, 0, 4, 3)]
    assert group.call(Account.add, {keys[1]: 0}) == {keys[1]: (keys[1], 1)}
    assert group.call(Account.add, {}) == {}


def test_members_are_dealt_round_robin(executor):
    group = executor.host(Account, None, range(7))
    pids = list(group.call(lambda member, _: os.getpid(), dict.fromkeys(range(7))).values())
    assert len(set(pids)) == max(executor.workers, 1)
    assert pids[:4] == pids[3:]
    assert (os.getpid() in pids) == (executor.workers == 0)


def test_members_that_are_built_in_several_messages_share_one_copy_of_the_data():
    class OneByOne(InProcess):
        def submit(self, requests):
            super().submit({0: replace(requests[0], slice_s=0.0)})

    group = Pool(OneByOne(), 0).host(Account, {"some": "data"}, range(3))
    copies = group.call(lambda member, _: id(member.shared), dict.fromkeys(range(3)))
    assert len(set(copies.values())) == 1


def test_groups_are_independent(executor):
    first, second = (executor.host(Account, None, "ab") for _ in range(2))
    first.call(Account.add, {"a": 5})
    first.close()
    first.close()
    assert second.call(Account.add, {"a": 1}) == {"a": ("a", 1)}
    with pytest.raises(ClusterError, match="closed"):
        first.call(Account.add, {"a": 1})


def test_closing_a_group_frees_its_members(executor):
    def watch(member, _):
        sys.modules["watched"] = weakref.ref(member)

    def is_freed(member, _):
        gc.collect()
        return sys.modules.pop("watched")() is None

    group, observer = (executor.host(Account, None, "a") for _ in range(2))
    group.call(watch, {"a": None})
    group.close()
    assert observer.call(is_freed, {"a": None}) == {"a": True}


@pytest.mark.parametrize("order", "CF")
def test_shared_arrays_are_read_only_and_not_copied_for_members(executor, order):
    values = np.arange(60_000.0).reshape(200, 300).copy(order)
    group = executor.host(Account, {"values": values, "none": np.empty((0, 3))}, range(4))

    def look(member, _):
        array = member.shared["values"]
        return array[7, 5], array.flags.writeable, array.flags.owndata, array.ctypes.data

    answers = group.call(look, {0: None, 3: None})  # both are on one worker
    assert answers[0] == answers[3]
    assert answers[0][:3] == (2105.0, False, False)
    assert values.flags.writeable


def test_arguments_and_answers_are_copies(executor):
    def keep(member, array):
        array += 1
        member.kept = array
        return array

    group, plan = executor.host(Account, None, range(4)), np.zeros(2)
    plan.flags.writeable = False
    answers = group.call(keep, dict.fromkeys(range(4), plan))
    assert [list(answer) for answer in answers.values()] == [[1, 1]] * 4
    answers[0][:] = 9
    assert group.call(lambda member, _: list(member.kept), {0: None}) == {0: [1, 1]}


def test_the_first_error_in_the_order_asked_is_raised(executor):
    group = executor.host(Account, None, range(6))
    with pytest.raises(KeyError, match=r"^'five'$") as raised:
        group.call(throw, {0: None, 5: KeyError("five"), 3: ValueError(), 1: ValueError()})
    assert "in throw" in "".join(traceback.format_exception(raised.value))
    assert group.call(Account.add, {5: 1}) == {5: (5, 1)}


def test_an_error_keeps_its_type_message_and_attributes(executor):
    def solve(member, _):
        raise SolverFailed(member.key, status="stalled")

    with pytest.raises(SolverFailed, match=r"^a ended with stalled$") as raised:
        executor.host(Account, None, "a").call(solve, {"a": None})
    assert raised.value.status == "stalled"


def test_an_error_that_cannot_be_pickled_is_still_told(executor):
    def fail(member, _):
        raise RuntimeError("no basis", threading.Lock())

    with pytest.raises(ClusterError if executor.workers else RuntimeError, match="no basis"):
        executor.host(Account, None, "a").call(fail, {"a": None})


def test_an_error_in_building_is_raised(executor):
    with pytest.raises(ZeroDivisionError):
        executor.host(lambda shared, key: shared / key, 1, [2, 1, 0])


def test_wrong_keys_are_refused(executor):
    with pytest.raises(ValueError, match="'a' is repeated"):
        executor.host(Account, None, ["b", "a", "a"])
    with pytest.raises(KeyError, match="z"):
        executor.host(Account, None, "a").call(Account.add, {"z": 1})


def test_timings_add_up_to_the_time_in_calls(executor):
    def parts():
        timings = executor.timings
        return np.array([timings.work_s, timings.waiting_s, timings.transfer_s])

    group = executor.host(Account, None, range(3))
    before, start = parts(), time.perf_counter()
    group.call(lambda member, seconds: time.sleep(seconds), {2: 0.1, 0: 0.02})
    elapsed_s = time.perf_counter() - start
    work_s, waiting_s, transfer_s = parts() - before
    long_s, short_s = executor.timings.calls[-1]
    assert long_s >= 0.1
    assert short_s >= 0.02
    assert work_s == pytest.approx((long_s + short_s) / max(executor.workers, 1))
    assert waiting_s == pytest.approx(max(long_s, short_s) - work_s if executor.workers else 0)
    assert transfer_s > 0
    assert work_s + waiting_s + transfer_s <= elapsed_s


def test_equal_arguments_travel_once_in_one_message_per_worker():
    class Recorder(InProcess):
        def submit(self, requests):
            self.sizes = [len(pack(request)) for request in requests.values()]
            super().submit(requests)

    transport = Recorder()
    pool = Pool(transport, 1)
    group = pool.host(lambda shared, key: key, None, range(20))
    group.call(lambda member, plan: None, {key: np.ones(10_000) for key in range(20)})
    (size,) = transport.sizes
    assert 80_000 < size < 90_000


def test_a_closed_executor_refuses_work():
    with open_executor(0) as executor:
        group = executor.host(Account, None, "a")
    with pytest.raises(ClusterError, match="closed"):
        group.call(Account.add, {"a": 1})
    with pytest.raises(ClusterError, match="closed"):
        executor.host(Account, None, "a")


def test_a_negative_number_of_workers_is_refused():
    with pytest.raises(ClusterError, match="0 or more"), open_executor(-1):
        pass


@pytest.mark.skipif(sys.platform != "linux", reason="quotas are read from Linux's cgroups")
def test_usable_cores_respect_a_container_quota(tmp_path):
    cores, cpu_max = len(os.sched_getaffinity(0)), tmp_path / "cpu.max"
    assert usable_cores(cpu_max) == cores
    for quota, expected in [("max", cores), ("50000", 1), ("900000000", cores)]:
        cpu_max.write_text(f"{quota} 100000\n")
        assert usable_cores(cpu_max) == expected

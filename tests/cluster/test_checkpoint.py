"""A checkpoint gives back what was saved, whatever happens to the files after it."""

import json
import resource
import shutil
import signal
from contextlib import closing, contextmanager

import numpy as np
import pyarrow as pa
import pytest

from gridstow.cluster.checkpoint import state as state_module
from gridstow.cluster.checkpoint.folder import InFolder, is_saved, remove
from gridstow.cluster.checkpoint.state import DamagedError, read_state, write_state
from gridstow.cluster.errors import CheckpointError
from gridstow.cluster.executor import open_executor


def saved_rounds(folder, rounds):
    """In each round, both members change `last`, and the first one adds an entry."""
    with closing(InFolder(folder)) as checkpoint:
        for number in rounds:
            last = {"last": {"values": np.full(1000, float(number))}}
            checkpoint.keep("group", {0: last | {f"cut{number}": {"n": number}}, 1: last})
            checkpoint.states["search"] = {"round": number}
            checkpoint.save()


def opened_round(folder, on_note=lambda _: None):
    """The round that the folder resumes at, all of whose parts must belong to it."""
    with closing(InFolder(folder, on_note)) as checkpoint:
        number, members = checkpoint.states["search"]["round"], checkpoint.recall("group", [0, 1])
    assert set(members[0]) == {"last", *(f"cut{n}" for n in range(1, number + 1))}
    assert [member["last"]["values"][0] for member in members.values()] == [number, number]
    return number


@contextmanager
def files_limited_to(size):
    """Writing more than that to a file then fails, as it does on a full disk."""
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


def test_a_state_comes_back_to_the_last_bit(tmp_path):
    values = np.random.default_rng(0).normal(size=(3, 4))
    arrays = [values, values.T, values[:, ::2], values > 0, np.arange(3), np.empty((0, 2))]
    plain = {"third": 1 / 3, "bound": -np.inf, "none": None, "text": "é", "flag": True}
    write_state(tmp_path / "s.arrow", {"arrays": arrays, "plain": plain, "count": np.int64(7)})
    found = read_state(tmp_path / "s.arrow")
    assert (found["plain"], found["count"]) == (plain, 7)
    for array, back in zip(arrays, found["arrays"], strict=True):
        np.testing.assert_array_equal(back, array, strict=True)


def test_the_file_is_plain_arrow_with_its_format(tmp_path):
    write_state(tmp_path / "s.arrow", {"cuts": np.array([1.5])})
    table = pa.ipc.open_file(tmp_path / "s.arrow").read_all()
    assert table.schema.metadata[b"gridstow.format"] == b"1"
    assert json.loads(table.schema.metadata[b"gridstow.state"])["cuts"]["$array"] == [0, "<f8", [1]]
    assert np.frombuffer(table["array"][0].as_py()) == [1.5]


@pytest.mark.parametrize("value", [object(), np.array([object()]), {1}])
def test_what_would_need_a_pickle_is_refused(tmp_path, value):
    with pytest.raises(TypeError, match="cannot hold"):
        write_state(tmp_path / "s.arrow", {"value": value})
    assert not list(tmp_path.iterdir())


def test_no_damage_to_a_file_gives_another_state(tmp_path):
    path = tmp_path / "s.arrow"
    write_state(path, {"round": 12, "cuts": np.arange(5.0)})
    whole = path.read_bytes()
    for at in range(len(whole)):
        path.write_bytes(whole[:at])
        with pytest.raises(DamagedError):
            read_state(path)
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x10]) + whole[at + 1 :])
        try:
            found = read_state(path)
        except DamagedError:
            continue
        assert (found["round"], found["cuts"].tolist()) == (12, [0, 1, 2, 3, 4])


def test_only_what_the_last_two_checkpoints_need_is_kept(tmp_path):
    saved_rounds(tmp_path, range(1, 4))
    saved_rounds(tmp_path, range(4, 11))
    assert opened_round(tmp_path) == 10
    assert len(list(tmp_path.glob("*-run.arrow"))) == 2
    assert len(list(tmp_path.glob("*-members.arrow"))) == 10 + 2


def test_changes_after_the_last_save_are_not_resumed(tmp_path):
    saved_rounds(tmp_path, [1])
    with closing(InFolder(tmp_path)) as checkpoint:
        checkpoint.keep("group", {1: {"last": {"values": np.array([2.0])}}})
        assert checkpoint.recall("group", [1])[1]["last"]["values"] == [2.0]
    assert opened_round(tmp_path) == 1


@pytest.mark.parametrize("back", [1, 2, 3])
@pytest.mark.parametrize("harm", ["cut short", "emptied", "zeroed"])
def test_a_torn_file_leaves_the_checkpoint_before_it(tmp_path, back, harm):
    saved_rounds(tmp_path, range(1, 5))
    path, notes = sorted(tmp_path.iterdir())[-back], []
    whole = path.read_bytes()
    harmed = {"cut short": whole[: len(whole) // 2], "emptied": b"", "zeroed": bytes(len(whole))}
    path.write_bytes(harmed[harm])
    assert opened_round(tmp_path, notes.append) == 3
    assert path.name in notes[0]
    saved_rounds(tmp_path, [4, 5])
    assert opened_round(tmp_path) == 5


def test_with_no_whole_checkpoint_nothing_starts_afresh_unasked(tmp_path):
    saved_rounds(tmp_path, range(1, 5))
    min(tmp_path.iterdir()).unlink()
    with pytest.raises(CheckpointError, match=r"is missing, and there is no earlier.*--overwrite"):
        InFolder(tmp_path)


def test_a_later_format_is_refused_and_not_passed_over(tmp_path, monkeypatch):
    saved_rounds(tmp_path, [1])
    with monkeypatch.context() as patch:
        patch.setattr(state_module, "FORMAT", 2)
        write_state(tmp_path / "00000099-run.arrow", {})
    with pytest.raises(CheckpointError, match="has format 2, and this gridstow reads format 1"):
        InFolder(tmp_path)


@pytest.mark.parametrize("size", [0, 300, 5000])
def test_a_full_disk_loses_no_earlier_checkpoint(tmp_path, size):
    saved_rounds(tmp_path, [1, 2])
    before = sorted(tmp_path.iterdir())
    with pytest.raises(OSError, match="Earlier checkpoints are whole"), files_limited_to(size):
        saved_rounds(tmp_path, [3])
    assert sorted(tmp_path.iterdir()) == before
    assert opened_round(tmp_path) == 2


def test_a_removal_that_is_cut_short_leaves_a_whole_checkpoint_or_none(tmp_path, monkeypatch):
    folder, unlink, states = tmp_path / "live", type(tmp_path).unlink, []
    saved_rounds(folder, range(1, 4))
    (folder / "notes.txt").touch()

    def look_after(path):
        unlink(path)
        copy = shutil.copytree(folder, tmp_path / str(len(states)))
        states.append(opened_round(copy) if is_saved(copy) else None)

    monkeypatch.setattr(type(tmp_path), "unlink", look_after)
    remove(folder)
    assert set(states) == {3, None}
    assert [path.name for path in folder.iterdir()] == ["notes.txt"]


def test_many_small_states_are_restored_from_one_reading(tmp_path, monkeypatch):
    class Counter:
        def __init__(self, _, key):
            self.count = key

        def state(self):
            return {"counter": {"count": self.count}}

        def restore(self, entries):
            self.count = entries["counter"]["count"] + 1

    keys, read = range(3000), []
    with closing(InFolder(tmp_path)) as checkpoint, open_executor(0) as executor:
        executor.host(Counter, None, keys, checkpoint)
        checkpoint.save()
    with closing(InFolder(tmp_path)) as checkpoint, open_executor(0) as executor:
        monkeypatch.setattr(
            "gridstow.cluster.checkpoint.folder.read_state",
            lambda path: read.append(path) or read_state(path),
        )
        group = executor.host(Counter, None, keys, checkpoint)
        counts = group.call(lambda counter, _: counter.count, dict.fromkeys(keys))
    assert counts == {key: key + 1 for key in keys}
    assert len(read) == len(set(read)) > 0

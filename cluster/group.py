"""A group of members: sends them tasks, and rebuilds those whose worker is lost."""

import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Generic

from gridstow.cluster.checkpoint.memory import Checkpoint
from gridstow.cluster.dealing import deal
from gridstow.cluster.errors import ClusterError, DeadlyTaskError
from gridstow.cluster.failure import Failure
from gridstow.cluster.packing import Parcel, pack, unpack
from gridstow.cluster.protocol import Answer, Argument, Key, Member
from gridstow.cluster.worker import SLICE_BYTES, SLICE_S, Done, Request

if TYPE_CHECKING:
    from gridstow.cluster.pool import Pool

MOST_LOSSES = 3  # of a worker over one and the same task
RECALL_BYTES = 8 << 20  # about as much of the saved states as the caller holds at once


class Attempts:
    """The course of one call. After a loss, workers reply to each task, to show which is deadly."""

    def __init__(self) -> None:
        self.careful = False
        self.losses: Counter[int] = Counter()  # by position
        self.busy_s: dict[int, float] = {}  # by worker


class PoolGroup(Generic[Key, Member]):
    """A `Group` whose member at position i lives on worker `_owners[i]`, or has yet to be built."""

    def __init__(
        self,
        pool: "Pool",
        number: int,
        build: Callable[[Any, Key], Member],
        keys: Sequence[Key],
        checkpoint: Checkpoint,
        name: str,
    ) -> None:
        self.keys = tuple(keys)
        self._pool, self._transport, self._number = pool, pool.transport, number
        self._build, self._checkpoint, self._name = pack(build), checkpoint, name
        self._positions = {key: position for position, key in enumerate(keys)}
        self._owners: list[int | None] = [None] * len(keys)
        self._dealt_to: list[int] = []
        self._closed = False

    def start(self, shared: object) -> None:
        self._transport.share(self._number, Parcel.of(shared))
        self._place(Attempts())

    def call(
        self, function: Callable[[Member, Argument], Answer], arguments: Mapping[Key, Argument]
    ) -> dict[Key, Answer]:
        if self._closed or self._pool.closed:
            raise ClusterError("The group or its executor is closed, and its members are gone.")
        started, saving_s = time.perf_counter(), self._checkpoint.seconds
        positions = [self._positions[key] for key in arguments]
        tasks = dict(zip(positions, _pack_once(list(arguments.values())), strict=True))
        packed_function, attempts = pack(function), Attempts()
        done: dict[int, Done] = {}
        while todo := {at: task for at, task in tasks.items() if at not in done}:
            self._place(attempts)
            done |= self._attempt(packed_function, todo, self._owners, attempts, builds=False)
        answers = {self.keys[at]: unpack(done[at].answer) for at in positions}
        self._pool.timings.add(
            time.perf_counter() - started - (self._checkpoint.seconds - saving_s),
            attempts.busy_s.values(),
            self._pool.workers,
            {self.keys[at]: done[at].seconds for at in positions},
        )
        return answers

    def close(self) -> None:
        if not (self._closed or self._pool.closed):
            self._transport.free(self._number)
            self._checkpoint.forget(self._name)
        self._closed = True

    def _place(self, attempts: Attempts) -> None:
        """Deal the members to the workers that there are, and build those that move."""
        while (workers := self._pool.roster()) != self._dealt_to or None in self._owners:
            owners = deal(self._owners, workers)
            moved = [at for at, owner in enumerate(owners) if owner != self._owners[at]]
            for position in moved:
                self._owners[position] = None
            self._dealt_to = workers
            self._transport.free(self._number, moved)
            at_once = max(self._recalled_at_once(), len(workers))
            self._build_some(moved[:at_once], owners, attempts)

    def _recalled_at_once(self) -> int:
        return len(self.keys) * RECALL_BYTES // max(self._checkpoint.stored_bytes(self._name), 1)

    def _build_some(self, positions: list[int], owners: Sequence[int], attempts: Attempts) -> None:
        saved = self._checkpoint.recall(self._name, positions)
        tasks = {at: pack((self.keys[at], saved.pop(at, {}))) for at in positions}
        for position in self._attempt(self._build, tasks, owners, attempts, builds=True):
            self._owners[position] = owners[position]

    def _attempt(
        self,
        function: bytes,
        tasks: Mapping[int, bytes],
        owners: Sequence[int | None],
        attempts: Attempts,
        *,
        builds: bool,
    ) -> dict[int, Done]:
        """The tasks that got done: all but those of workers that were lost on the way."""
        requests: dict[int, Request] = {}
        for position, task in tasks.items():
            owner = owners[position]
            assert owner is not None
            if owner not in requests:
                slice_s = 0.0 if attempts.careful else SLICE_S
                requests[owner] = Request(self._number, function, [], builds, slice_s)
            requests[owner].tasks.append((position, task))
        try:
            done, errors = self._exchange(requests, attempts)
        except BaseException:  # their state may have moved past what the checkpoint has
            for position in tasks:
                self._owners[position] = None
            raise
        for position in tasks:
            if (error := errors.get(position)) is not None:
                raise error.rebuild() if isinstance(error, Failure) else error
        return done

    def _exchange(
        self, requests: dict[int, Request], attempts: Attempts
    ) -> tuple[dict[int, Done], dict[int, Exception | Failure]]:
        """What was done and what was raised, by position. Changes go to the checkpoint."""
        done: dict[int, Done] = {}
        errors: dict[int, Exception | Failure] = {}
        changes: dict[int, bytes] = {}
        self._transport.submit(requests)
        while requests:
            for worker, reply in self._transport.collect().items():
                request = requests.pop(worker)
                for task in reply.done:
                    done[task.position] = task
                    attempts.busy_s[worker] = attempts.busy_s.get(worker, 0.0) + task.seconds
                changes |= reply.changes
                reply.changes.clear()
                if sum(map(len, changes.values())) >= SLICE_BYTES:
                    self._keep(changes)
                if rest := request.after(reply):
                    requests[worker] = rest
                elif not reply.is_sound:
                    error = (
                        self._blame(request, reply.lost, attempts) if reply.lost else reply.error
                    )
                    if error is not None:
                        errors[request.tasks[len(reply.done)][0]] = error
        self._keep(changes)
        return done, errors

    def _keep(self, changes: dict[int, bytes]) -> None:
        """Move them into the checkpoint, without holding any both packed and unpacked."""
        if changes:
            self._checkpoint.keep(self._name, {at: unpack(changes.pop(at)) for at in list(changes)})

    def _blame(self, request: Request, how: str, attempts: Attempts) -> Exception | None:
        """Count a loss against the request's first task, if it is known to have been that one."""
        attempts.careful, position = True, request.tasks[0][0]
        attempts.losses[position] += request.slice_s == 0
        if attempts.losses[position] < MOST_LOSSES:
            return None
        return DeadlyTaskError(
            self.keys[position],
            f"cost {MOST_LOSSES} workers in a row; the last one {how}. If memory ran out, use "
            "fewer workers. With 0 workers, a crash shows in this process.",
        )


def _pack_once(values: list[object]) -> list[bytes]:
    """Pack each object once. Equal results are one object, which a message then holds once."""
    distinct: dict[bytes, bytes] = {}
    by_id: dict[int, bytes] = {}
    for value in values:
        if id(value) not in by_id:
            packed = pack(value)
            by_id[id(value)] = distinct.setdefault(packed, packed)
    return [by_id[id(value)] for value in values]

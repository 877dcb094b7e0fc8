"""Workers as Ray actors, on the Ray that this process is connected to."""

import gc
import importlib
import itertools
import os
import time
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import ray
from ray.exceptions import RayActorError, RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from gridstow.cluster.failure import Failure
from gridstow.cluster.hangs import Watch, cpu_seconds
from gridstow.cluster.packing import Parcel
from gridstow.cluster.transport import Roster
from gridstow.cluster.worker import Reply, Request, Worker

START_S = 15.0  # a round waits this long for a new actor, and then goes on without it
POLL_S = 0.25
SLOWEST_BYTES_PER_S = 5e6  # while shared data travels, a worker is idle and not hung


class Actor(Worker):
    """A worker in a process of its own."""

    def __init__(self) -> None:
        super().__init__()
        # The libraries load a great many lasting objects, which each search for cycles would visit.
        gc.set_threshold(20_000)
        self._unfit: str | None = None

    def pid(self) -> int:
        return os.getpid()

    def preload(self, modules: Sequence[str]) -> None:
        for module in modules:
            try:
                importlib.import_module(module)
            except Exception as error:
                self._unfit = f"cannot import {module} ({_brief(error)})"
                return

    def run(self, request: Request, shared: Parcel | None) -> Reply:
        if self._unfit is not None:
            return Reply(lost=self._unfit)
        reply = super().run(request, shared)
        if isinstance(reply.error, Exception):
            reply.error = Failure.of(reply.error)
        return reply


class Nodes(Protocol):
    """Where actors may go. Nodes are named by Ray's ids."""

    def vacancies(self, taken: Counter[str], notes: list[str]) -> list[str]:
        """The node of each actor to start, given how many each node has."""

    def doubt(self, node: str) -> None:
        """An actor there was lost, and so the node may be too."""

    def refuse(self, node: str, fault: str) -> None:
        """No actor can work there. Raises ClusterError if that leaves no node."""

    def name(self, node: str) -> str: ...


def on_node(node: str) -> NodeAffinitySchedulingStrategy:
    return NodeAffinitySchedulingStrategy(node, soft=False)


def ready(references: Collection[Any], timeout_s: float) -> list[Any]:
    """Those of Ray's references that are resolved, once all are or the time is up."""
    if not references:
        return []
    return ray.wait(list(references), num_returns=len(references), timeout=timeout_s)[0]


@dataclass(eq=False)
class _Seat:
    """An actor. It has a `pid` once it has started."""

    actor: Any
    node: str
    greeting: Any
    pid: int | None = None


class RayActors:
    """A `Transport` to long-lived actors of one CPU each, made with Ray's `options`."""

    def __init__(
        self, nodes: Nodes, preload: Sequence[str], patience_s: float, **options: object
    ) -> None:
        self._nodes, self._preload, self._options = nodes, preload, options
        self._watch = Watch(patience_s)
        self._remote: Any = ray.remote(num_cpus=1)(Actor)
        self._probe: Any = ray.remote(num_cpus=0, max_retries=0)(cpu_seconds)
        self._numbers = itertools.count()
        self._seats: dict[int, _Seat] = {}
        self._shared: dict[int, tuple[Any, int]] = {}  # by group: its reference, and its bytes
        self._pending: dict[Any, tuple[int, Request]] = {}
        self._probes: dict[str, tuple[Any, list[int]]] = {}  # by node
        self._refused: set[str] = set()
        self._notes: list[str] = []
        self._start_by = 0.0
        self._fill()

    def roster(self) -> Roster:
        for number in [n for n, seat in self._seats.items() if seat.node in self._refused]:
            ray.kill(self._seats.pop(number).actor)
        self._fill()
        starting = {seat.greeting: n for n, seat in self._seats.items() if seat.pid is None}
        for greeting in ready(starting, max(self._start_by - time.monotonic(), 0.0)):
            try:
                self._seats[starting[greeting]].pid = ray.get(greeting)
            except RayError as error:
                self._lose(starting[greeting], f"could not start ({_brief(error)})")
        workers = [number for number, seat in self._seats.items() if seat.pid is not None]
        if not workers:
            time.sleep(POLL_S)
        notes, self._notes = self._notes, []
        return Roster(workers, notes)

    def share(self, group: int, shared: Parcel) -> None:
        size = len(shared.frame) + sum(buffer.nbytes for buffer in shared.buffers)
        self._shared[group] = ray.put(shared), size

    def submit(self, requests: Mapping[int, Request]) -> None:
        self._pending = {}
        for number, request in requests.items():
            self._send(number, request)

    def collect(self) -> dict[int, Reply]:
        replies: dict[int, Reply] = {}
        while not replies:
            if ray.wait(list(self._pending), timeout=POLL_S)[0]:
                replies |= map(self._receive, ready(self._pending, 0.0))
            self._probe_the_silent()
            for reference, (number, _) in list(self._pending.items()):
                if how := self._watch.verdict(number):
                    del self._pending[reference]
                    replies[number] = self._lose(number, how)
        return replies

    def free(self, group: int, positions: Collection[int] | None = None) -> None:
        if positions is None:
            self._shared.pop(group, None)
        for seat in self._seats.values():
            seat.actor.free.remote(group, positions)

    def close(self) -> None:
        for seat in self._seats.values():
            ray.kill(seat.actor)

    def _fill(self) -> None:
        taken = Counter(seat.node for seat in self._seats.values())
        for node in self._nodes.vacancies(taken, self._notes):
            options = {"scheduling_strategy": on_node(node), **self._options}
            actor = self._remote.options(**options).remote()
            self._seats[next(self._numbers)] = _Seat(actor, node, actor.pid.remote())
            actor.preload.remote(self._preload)
            self._start_by = time.monotonic() + START_S

    def _send(self, number: int, request: Request) -> None:
        shared, size = self._shared[request.group] if request.builds else (None, 0)
        self._pending[self._seats[number].actor.run.remote(request, shared)] = number, request
        self._watch.begin(number, allowance_s=size / SLOWEST_BYTES_PER_S)

    def _receive(self, reference: Any) -> tuple[int, Reply]:
        number, request = self._pending.pop(reference)
        try:
            reply: Reply = ray.get(reference)
        except RayError as error:
            cause = "" if isinstance(error, RayActorError) else f" ({_brief(error)})"
            return number, self._lose(number, f"died{cause}")
        self._watch.end(number)
        if reply.lost and (node := self._seats[number].node) not in self._refused:
            self._nodes.refuse(node, reply.lost)
            self._refused.add(node)
            self._notes.append(f"{self._nodes.name(node)} {reply.lost}, and is not used.")
        if rest := request.after(reply):
            self._send(number, rest)
        return number, reply

    def _probe_the_silent(self) -> None:
        """Read their CPU times through a task on their node, which needs nothing of them."""
        for node, (reference, numbers) in list(self._probes.items()):
            if ready([reference], 0.0):
                del self._probes[node]
                try:
                    self._watch.observe(dict(zip(numbers, ray.get(reference), strict=True)))
                except RayError:
                    self._nodes.doubt(node)
        by_node: dict[str, list[int]] = {}
        for number in self._watch.to_probe(number for number, _ in self._pending.values()):
            by_node.setdefault(self._seats[number].node, []).append(number)
        for node in by_node.keys() - self._probes.keys():
            pids = [self._seats[number].pid for number in by_node[node]]
            probe = self._probe.options(scheduling_strategy=on_node(node))
            self._probes[node] = probe.remote(pids), by_node[node]

    def _lose(self, number: int, how: str) -> Reply:
        seat = self._seats.pop(number)
        ray.kill(seat.actor)
        self._nodes.doubt(seat.node)
        self._notes.append(
            f"Worker {number + 1} on {self._nodes.name(seat.node)} {how}. Its work is rebuilt."
        )
        return Reply(lost=how)


def _brief(error: Exception) -> str:
    return ": ".join([type(error).__name__, *str(error).strip().splitlines()[:1]])

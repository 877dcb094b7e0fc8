"""One worker's share of the members. It runs in the caller's process or inside an actor."""

import time
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from gridstow.cluster.checkpoint.memory import Entries, State
from gridstow.cluster.failure import Failure
from gridstow.cluster.packing import Parcel, pack, unpack

# A worker replies after this time or this much data, and is then sent the rest of its tasks. So
# the caller hears that it is alive, loses little when it dies, and holds little at once.
SLICE_S = 2.0
SLICE_BYTES = 4 << 20


@dataclass(frozen=True)
class Request:
    """A packed function, and for each task a member's position and a packed argument.

    With `builds`, the function makes the members, and an argument is a key and saved entries.
    """

    group: int
    function: bytes
    tasks: list[tuple[int, bytes]]
    builds: bool = False
    slice_s: float = SLICE_S

    def after(self, reply: "Reply") -> "Request | None":
        """What is left to do, if anything."""
        rest = self.tasks[len(reply.done) :]
        return replace(self, tasks=rest) if rest and reply.is_sound else None


class Done(NamedTuple):
    """A task's packed answer."""

    position: int
    answer: bytes
    seconds: float


@dataclass
class Reply:
    """The tasks that were done. The next one raised `error`, or the worker was `lost` over it.

    `changes` has, by position, the packed entries of those members' states that have changed.
    """

    done: list[Done] = field(default_factory=list)
    changes: dict[int, bytes] = field(default_factory=dict)
    error: Exception | Failure | None = None
    lost: str | None = None

    @property
    def is_sound(self) -> bool:
        return self.error is None and self.lost is None


class Hosted:
    """A member, and the entries of its state that the caller has."""

    def __init__(self, member: Any, saved: Entries) -> None:
        self.member = member
        if saved:
            member.restore(saved)
        self._known = self._state() if saved else {}

    def changes(self) -> Entries:
        known, self._known = self._known, self._state()
        return {name: new for name, new in self._known.items() if not _same(new, known.get(name))}

    def _state(self) -> Entries:
        return self.member.state() if hasattr(self.member, "restore") else {}


def _same(new: State, old: State | None) -> bool:
    """Arrays are compared by identity, which costs nothing however large they are."""

    def same(a: object, b: object) -> bool:
        return a is b or (isinstance(a, str | int | float) and type(a) is type(b) and a == b)

    return old is not None and new.keys() == old.keys() and all(same(new[k], old[k]) for k in new)


class Worker:
    """Holds members by the number of their group and their position in it."""

    def __init__(self) -> None:
        self._groups: dict[int, dict[int, Hosted]] = {}
        self._shared: dict[int, Any] = {}

    def run(self, request: Request, shared: Parcel | None) -> Reply:
        """Do the first tasks of the request, and at least one. Building needs `shared`."""
        members = self._groups.setdefault(request.group, {})
        reply, started, size = Reply(), time.perf_counter(), 0
        try:
            function = unpack(request.function)
            if shared is not None and request.group not in self._shared:
                self._shared[request.group] = shared.open()
            for position, packed in request.tasks:
                start = time.perf_counter()
                if request.builds:
                    key, saved = unpack(packed)
                    member = function(self._shared[request.group], key)
                    members[position], answer = Hosted(member, saved), None
                else:
                    answer = function(members[position].member, unpack(packed))
                sent = pack(answer)
                if changes := members[position].changes():
                    reply.changes[position] = pack(changes)
                reply.done.append(Done(position, sent, time.perf_counter() - start))
                size += len(sent) + len(reply.changes.get(position, b""))
                if time.perf_counter() - started >= request.slice_s or size >= SLICE_BYTES:
                    break
        except Exception as error:
            reply.error = error
        return reply

    def free(self, group: int, positions: Collection[int] | None) -> None:
        """Drop those members of a group, or all of it."""
        if positions is None:
            self._groups.pop(group, None)
            self._shared.pop(group, None)
        for position in positions or ():
            self._groups.get(group, {}).pop(position, None)

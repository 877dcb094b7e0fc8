"""What an executor offers: a place for objects that keep their state between calls."""

from array import array
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

from gridstow.cluster.checkpoint.memory import Checkpoint, Entries

PATIENCE_S = 20.0  # with a worker that shows no sign of work

Key = TypeVar("Key", bound=Hashable)
Member = TypeVar("Member")
Member_co = TypeVar("Member_co", covariant=True)
Shared = TypeVar("Shared")
Argument = TypeVar("Argument")
Answer = TypeVar("Answer")


@dataclass
class Timings:
    """Where the time of an executor's calls went.

    `work_s`, `waiting_s` and `transfer_s` are means over the workers, and add up to the time
    that the caller spent in calls, checkpoints apart. A worker waits from its own last answer
    until the slowest worker's; transfer is what remains. `calls` lists the seconds of each member
    in each call, and `keys` names those members.
    """

    work_s: float = 0.0
    waiting_s: float = 0.0
    transfer_s: float = 0.0
    calls: list[Sequence[float]] = field(default_factory=list)
    keys: list[list[Hashable]] = field(default_factory=list)

    def add(
        self, elapsed_s: float, busy_s: Collection[float], workers: int, by_key: Mapping[Key, float]
    ) -> None:
        """Add a call. A worker that had no task waited throughout."""
        mean_s, slowest_s = sum(busy_s) / max(workers, len(busy_s), 1), max(busy_s, default=0.0)
        self.work_s += mean_s
        self.waiting_s += slowest_s - mean_s
        self.transfer_s += elapsed_s - slowest_s
        self.calls.append(array("d", by_key.values()))
        self.keys.append(list(by_key))


class Durable(Protocol):
    """A member whose answers depend on earlier calls. Any other must answer alike when built anew.

    After each task, the entries that changed go to the checkpoint. An array counts as changed
    when another takes its place, so it must not be changed in place.
    """

    def state(self) -> Entries:
        """Each entry is a flat dict of numbers, text, None and NumPy arrays."""

    def restore(self, entries: Entries) -> None:
        """Called on a member that has just been built."""


class Group(Protocol[Key, Member_co]):
    """Objects that live on the workers, each under its key."""

    @property
    def keys(self) -> Sequence[Key]: ...

    def call(
        self, function: Callable[[Member_co, Argument], Answer], arguments: Mapping[Key, Argument]
    ) -> dict[Key, Answer]:
        """Run `function(member, argument)` for the keys of `arguments`, and answer in that order.

        An exception in a member is raised here, with its own type. The members of a worker that
        dies or hangs are built again on others, and their tasks are repeated there.
        """

    def close(self) -> None:
        """Free the members."""


class Executor(Protocol):
    """Hosts groups. `workers` is 0 when their members stay in this process."""

    workers: int
    timings: Timings

    def host(
        self,
        build: Callable[[Shared, Key], Member],
        shared: Shared,
        keys: Sequence[Key],
        checkpoint: Checkpoint | None = None,
        name: str = "members",
    ) -> Group[Key, Member]:
        """Make `build(shared, key)` for each key. `shared` reaches each worker once.

        The states of `Durable` members are kept in `checkpoint` under `name`, and restored from it.
        """

    def close(self) -> None:
        """End whatever this executor started."""

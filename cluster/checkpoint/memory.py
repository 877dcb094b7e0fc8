"""What a checkpoint offers, and one that lasts as long as this process."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import Any, Protocol

State = dict[str, Any]  # a tree of JSON values and NumPy arrays; see `state`
Entries = dict[str, State]  # a member's state, in pieces that change at different times


class Checkpoint(Protocol):
    """The caller's own `states` by name, and the entries of its groups' members by position.

    `seconds` is the time that it has taken from the caller.
    """

    states: dict[str, Any]
    seconds: float

    def keep(self, group: str, changes: Mapping[int, Entries]) -> None:
        """Take these entries in place of those of the same names."""

    def recall(self, group: str, positions: Collection[int]) -> dict[int, Entries]:
        """The latest entries of those of the members that have any."""

    def stored_bytes(self, group: str) -> int:
        """About what recalling all of the group would bring into memory."""

    def forget(self, group: str) -> None: ...

    def save(self) -> None:
        """Make `states` and the members' entries, as they are now, what a later run resumes."""


class InMemory:
    """Enough to rebuild the members of a lost worker. Nothing can be resumed from it."""

    def __init__(self) -> None:
        self.states: dict[str, Any] = {}
        self.seconds = 0.0
        self._groups: dict[str, dict[int, Entries]] = defaultdict(dict)

    def keep(self, group: str, changes: Mapping[int, Entries]) -> None:
        for position, entries in changes.items():
            self._groups[group].setdefault(position, {}).update(entries)

    def recall(self, group: str, positions: Collection[int]) -> dict[int, Entries]:
        members = self._groups[group]
        return {position: members[position] for position in positions if position in members}

    def stored_bytes(self, group: str) -> int:
        return 0

    def forget(self, group: str) -> None:
        self._groups.pop(group, None)

    def save(self) -> None:
        """There is no later run to save for."""

"""The errors raised when workers fail, or a checkpoint cannot be used."""

from collections.abc import Hashable


class ClusterError(Exception):
    """Workers could not be started, reached or replaced."""


class AddressError(ClusterError):
    """What was given as a cluster's address is none."""


class DeadlyTaskError(ClusterError):
    """Every worker that took on the task of the member `key` died or hung."""

    def __init__(self, key: Hashable, reason: str) -> None:
        super().__init__(f"The task of {key!r} {reason}")
        self.key, self.reason = key, reason


class CheckpointError(Exception):
    """A checkpoint is damaged, or has another format."""

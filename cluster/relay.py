"""The caller's end of a Ray driver, which passes requests on to the actors.

Ray's driver is a child process, not the caller. Ray takes its settings from the environment,
some of them at import, caches its token, and installs signal handlers and hooks. In a child,
none of that touches the caller or a Ray that the caller uses, and Ray starts while the caller
goes on with its own work.
"""

import socket
import subprocess
import sys
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import Any

from gridstow.cluster.embedded.cleanup import end_ray
from gridstow.cluster.embedded.wire import Wire
from gridstow.cluster.errors import ClusterError
from gridstow.cluster.packing import Parcel
from gridstow.cluster.transport import Roster
from gridstow.cluster.worker import Reply, Request

LOG_LINES = 15


class Relay:
    """A `Transport` through the driver `module`. The first request waits for it to start.

    The driver gets the descriptor of its socket, its private `folder` and `arguments`. `lost` is
    what the caller is told if the driver ends by itself.
    """

    def __init__(
        self,
        module: str,
        folder: Path,
        arguments: Sequence[str],
        environment: Mapping[str, str],
        lost: str,
    ) -> None:
        self._folder, self._lost = folder, lost
        self._log = folder / "driver.log"
        ours, theirs = socket.socketpair()
        self._wire = Wire(ours)
        with theirs, self._log.open("wb") as log:
            self._driver = subprocess.Popen(
                [sys.executable, "-P", "-m", module, str(theirs.fileno()), folder, *arguments],
                env=environment,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                pass_fds=[theirs.fileno()],
                start_new_session=True,  # one process group, which the terminal's Ctrl-C misses
            )
        # All traffic is on one thread of its own, so that Ctrl-C cannot tear a message.
        self._courier = ThreadPoolExecutor(1, thread_name_prefix="gridstow-cluster")

    def wait_for_driver(self, patience_s: float) -> None:
        """Raises TimeoutError if it has not connected to Ray in that time."""
        self._courier.submit(self._ask, "submit", {}).result(patience_s)

    def roster(self) -> Roster:
        roster: Roster = self._courier.submit(self._ask, "roster").result()
        return roster

    def share(self, group: int, shared: Parcel) -> None:
        self._courier.submit(self._ask, "share", group, shared).result()

    def submit(self, requests: Mapping[int, Request]) -> None:
        self._courier.submit(self._ask, "submit", dict(requests)).result()

    def collect(self) -> dict[int, Reply]:
        replies: dict[int, Reply] = self._courier.submit(self._ask, "collect").result()
        return replies

    def free(self, group: int, positions: Collection[int] | None = None) -> None:
        self._courier.submit(self._ask, "free", group, positions)

    def close(self) -> None:
        # Leaving `_driver` closes its input, so it cleans up itself if this is interrupted.
        with closing(self._wire), self._courier, self._driver:
            end_ray(self._driver.pid, self._folder)

    def _ask(self, *message: object) -> Any:
        try:
            self._wire.send(message)
            result = self._wire.receive()
        except (EOFError, OSError):
            lines = self._log.read_text(errors="replace").splitlines()[-LOG_LINES:]
            raise ClusterError(f"{self._lost} The end of its log:\n" + "\n".join(lines)) from None
        if isinstance(result, ClusterError):
            raise result
        return result

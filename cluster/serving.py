"""The driver's end of a `Relay`. Requests and replies stay packed here."""

import os
import signal
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from socket import socket

from gridstow.cluster.actors import RayActors
from gridstow.cluster.embedded.cleanup import end_ray
from gridstow.cluster.embedded.wire import Wire
from gridstow.cluster.errors import ClusterError


def serve(descriptor: int, folder: Path, start: Callable[[], RayActors]) -> None:
    """Answer the caller until it ends. A ClusterError of `start` is the answer to everything."""
    if os.getpgrp() != os.getpid():  # it ends its whole process group
        sys.exit("This process is started by gridstow.cluster.executor.open_executor.")
    wire = Wire(socket(fileno=descriptor))
    watcher = threading.Thread(target=_end_with_caller, args=(folder,), daemon=True)
    watcher.start()
    actors: RayActors | ClusterError
    try:
        actors = start()
    except ClusterError as error:
        actors = error
    try:
        while True:
            method, *arguments = wire.receive()
            wire.send(_answer(actors, method, arguments))
    except (EOFError, ConnectionError):
        watcher.join()


def _answer(actors: RayActors | ClusterError, method: str, arguments: list[object]) -> object:
    if isinstance(actors, ClusterError):
        return actors
    try:
        return getattr(actors, method)(*arguments)
    except ClusterError as error:
        return error


def _end_with_caller(folder: Path) -> None:
    """Clean up for a caller that was killed. Only its end closes this process's input."""
    os.read(sys.stdin.fileno(), 1)
    end_ray(os.getpid(), folder)
    os.killpg(os.getpid(), signal.SIGKILL)

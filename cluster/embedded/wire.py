"""Messages between the caller and the driver process, over a socket pair."""

import pickle
from socket import socket
from types import SimpleNamespace
from typing import Any


class Wire:
    """One end. Large bytes and arrays go straight between their own memory and the socket."""

    def __init__(self, end: socket) -> None:
        end.setblocking(True)  # whatever default timeout the caller has set
        self._end, self._incoming = end, end.makefile("rb")

    def send(self, message: object) -> None:
        pickle.dump(message, SimpleNamespace(write=self._end.sendall), protocol=5)

    def receive(self) -> Any:
        """Raises EOFError if the other end has closed, even in the middle of a message."""
        try:
            return pickle.load(self._incoming)
        except pickle.UnpicklingError as error:
            raise EOFError(error) from error

    def close(self) -> None:
        self._incoming.close()
        self._end.close()

"""The caller's end of a joined cluster."""

import ipaddress
import os
import socket
from collections.abc import Sequence

from gridstow.cluster.embedded.environment import LOOPBACK, make_folder
from gridstow.cluster.errors import AddressError, ClusterError
from gridstow.cluster.relay import Relay

CONNECT_PATIENCE_S = 5.0
JOIN_PATIENCE_S = 60.0


def join_cluster(
    address: str, workers: int | None, preload: Sequence[str], patience_s: float
) -> Relay:
    """Join the cluster at HOST:PORT, or with "auto" the one that this machine is a node of."""
    if os.name != "posix":
        raise ClusterError("Joining a Ray cluster needs Linux or macOS; use 0 workers here.")
    environment = _environment(on_loopback=address != "auto" and _reach(address))
    relay = Relay(
        "gridstow.cluster.joined.driver",
        make_folder(),
        [address, "all" if workers is None else str(workers), str(patience_s), *preload],
        environment,
        lost=f"The connection to the Ray cluster at {address} failed.",
    )
    try:
        relay.wait_for_driver(JOIN_PATIENCE_S)
    except TimeoutError:
        relay.close()
        raise ClusterError(
            f"{address} takes connections, but gave no workers in {JOIN_PATIENCE_S:g} s. Check "
            "that it is the port of a Ray head, and that this machine is a node of its cluster."
        ) from None
    except BaseException:
        relay.close()
        raise
    return relay


def check_address(address: str) -> None:
    """Raise AddressError unless it has the form of one. This contacts nothing."""
    host, _, port = address.rpartition(":")
    is_place = host and "/" not in host and port.isdecimal() and 0 < int(port) < 2**16
    if not (is_place or address == "auto"):
        raise AddressError(
            f"The Ray address (--address or RAY_ADDRESS) is {address!r}; it must be the head's "
            "HOST:PORT, as `ray start --head` prints it, or auto. From outside the cluster, hand "
            "the command to `ray job submit`. Without an address, a Ray is started here."
        )


def _reach(address: str) -> bool:
    """Whether the address is on loopback. Ray itself would retry a closed port for minutes."""
    check_address(address)
    host, _, port = address.rpartition(":")
    try:
        with socket.create_connection((host.strip("[]"), int(port)), CONNECT_PATIENCE_S) as head:
            return ipaddress.ip_address(head.getpeername()[0]).is_loopback
    except (OSError, UnicodeError) as error:
        raise ClusterError(
            f"No Ray cluster answers at {address} ({error}). Check --address or RAY_ADDRESS, "
            "and that the head is running."
        ) from None


def _environment(*, on_loopback: bool) -> dict[str, str]:
    """The caller's own Ray settings hold, as they may be what its cluster asks for."""
    unwanted = set()
    if not on_loopback:
        unwanted.add("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER")
    if not (os.environ.get("RAY_AUTH_TOKEN") or os.environ.get("RAY_AUTH_TOKEN_PATH")):
        unwanted.add("RAY_AUTH_MODE")
    return {name: x for name, x in LOOPBACK.items() if name not in unwanted} | dict(os.environ)

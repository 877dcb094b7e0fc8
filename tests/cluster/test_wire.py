"""The messages between the caller and the Ray driver."""

import pickle
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest

from gridstow.cluster.embedded.wire import Wire


def test_messages_arrive_whole_and_in_order_whatever_the_default_timeout():
    socket.setdefaulttimeout(0)
    try:
        ours, theirs = map(Wire, socket.socketpair())
    finally:
        socket.setdefaulttimeout(None)
    values, packed = np.arange(1_000_000.0), bytes(range(256)) * 10_000
    with closing(ours), closing(theirs), ThreadPoolExecutor(1) as other_end:
        for message in ("first", (values, packed), "last"):
            other_end.submit(theirs.send, message)
        first, large, last = (ours.receive() for _ in range(3))
    assert (first, large[1], last) == ("first", packed, "last")
    assert np.array_equal(large[0], values)


@pytest.mark.parametrize("length", [0, 1, 5, 40, 70_000])
def test_a_message_that_is_cut_short_reads_as_the_end(length):
    ours, theirs = socket.socketpair()
    with closing(Wire(ours)) as wire, ThreadPoolExecutor(1) as reader:
        received = reader.submit(wire.receive)
        with theirs:
            theirs.sendall(pickle.dumps(["text", bytes(100_000)], 5)[:length])
        with pytest.raises(EOFError):
            received.result()

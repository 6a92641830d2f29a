"""A sign of life that needs no Python, for a plant that computes without releasing the GIL."""

import contextlib
import threading

import zmq

from dualcast.core.wire.messages import ECHO
from dualcast.core.wire.uplink import Uplink


def start_echo(uplink: Uplink) -> None:
    """Send the broker's pings straight back, from C code, until the context ends."""
    mirror = uplink.make_socket(uplink.token + ECHO)
    uplink.connect(mirror)

    def reflect() -> None:
        with mirror, contextlib.suppress(zmq.ContextTerminated):
            zmq.proxy(mirror, mirror)

    threading.Thread(target=reflect, name="echo", daemon=True).start()

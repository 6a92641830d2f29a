"""A sign of life that needs no Python, for a plant that computes without releasing the GIL."""

import contextlib
import secrets
import threading

import zmq

from dualcast.core.protocol.messages import ECHO
from dualcast.core.transport.monitor import Lookout
from dualcast.core.transport.uplink import Uplink


def start_echo(uplink: Uplink) -> None:
    """Send the broker's pings straight back, from C code, until the uplink closes."""
    echo = _Echo(uplink)
    uplink.on_close, uplink.on_move = echo.close, echo.dial_again


class _Echo:
    def __init__(self, uplink: Uplink) -> None:
        self._uplink = uplink
        self._open()

    def close(self) -> None:
        self._switch.send(b"TERMINATE")
        self._thread.join()  # its sockets are this thread's again
        self._lookout.close()
        for each in (self._mirror, self._switch, self._control):
            each.close(0)

    def _open(self) -> None:
        mirror = self._mirror = self._uplink.make_socket(self._uplink.token + ECHO)
        mirror.sndtimeo = 0  # or an answer with nowhere to go would keep the thread for ever
        self._lookout = Lookout(mirror, self.dial_again)
        self._uplink.connect(mirror)
        self._switch, self._control = (mirror.context.socket(zmq.PAIR) for _ in range(2))
        self._control.bind(name := f"inproc://echo-{secrets.token_hex(8)}")
        self._switch.connect(name)
        self._thread = threading.Thread(target=self._reflect, name="echo", daemon=True)
        self._thread.start()

    def _reflect(self) -> None:
        while True:
            with contextlib.suppress(zmq.Again):
                zmq.proxy_steerable(self._mirror, self._mirror, None, self._control)
                return

    def dial_again(self) -> None:
        self.close()
        self._open()

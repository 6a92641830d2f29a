"""Control over when Ctrl-C and SIGTERM take effect."""

import contextlib
import signal
import threading
from collections.abc import Iterator

SIGNALS = (signal.SIGINT, signal.SIGTERM)


@contextlib.contextmanager
def deferred_interrupts() -> Iterator[None]:
    """Let the block finish, and only then act on a signal that came meanwhile."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    handled = [number for number in SIGNALS if signal.getsignal(number) is not None]
    before = [signal.signal(number, lambda got, _: caught.append(got)) for number in handled]
    try:
        yield
    finally:
        for number, handler in zip(handled, before, strict=True):
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])

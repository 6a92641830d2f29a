"""What the three programs' asyncio shells share: one loop, one timer and one way to end."""

import asyncio
import contextlib
import math
import signal
import sys
import time
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

from dualcast.core.interrupts import SIGNALS

T = TypeVar("T")
RESOLUTION = 0.001  # uvloop's timers count whole milliseconds


def run_loop(main: Coroutine[Any, Any, T]) -> T:
    if sys.platform == "win32":
        factory = asyncio.SelectorEventLoop  # the default one has no add_reader
    else:
        from uvloop import new_event_loop as factory
    before = {number: signal.getsignal(number) for number in SIGNALS}  # uvloop restores none
    try:
        with asyncio.Runner(loop_factory=factory) as runner:
            return runner.run(main)
    finally:
        with contextlib.suppress(ValueError):  # outside the main thread, nothing was changed
            for number, handler in before.items():
                signal.signal(number, handler)


class Ending:
    """The end of a program: a result, or any exception raised in one of the loop's callbacks."""

    def __init__(self, interrupt: Callable[[], None]) -> None:
        loop = asyncio.get_running_loop()
        self._future: asyncio.Future[None] = loop.create_future()
        loop.set_exception_handler(self._caught)
        for number in SIGNALS:
            with contextlib.suppress(NotImplementedError, ValueError, RuntimeError):
                loop.add_signal_handler(number, interrupt)  # not on Windows, nor in a thread

    def finish(self) -> None:
        if not self._future.done():
            self._future.set_result(None)

    async def wait(self) -> None:
        await self._future

    def _caught(self, loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        if not self._future.done():
            self._future.set_exception(context.get("exception") or RuntimeError(context["message"]))


class Errand:
    """One task at a time. What it raises ends the program, as from any callback."""

    _task: asyncio.Task[None] | None = None

    @property
    def running(self) -> bool:
        return self._task is not None and not self._task.done()

    def start(self, work: Callable[..., Coroutine[Any, Any, None]], *arguments: object) -> None:
        if not self.running:
            self._task = asyncio.create_task(work(*arguments))
            self._task.add_done_callback(lambda task: task.cancelled() or task.result())

    def cancel(self) -> None:
        if self._task:
            self._task.cancel()


class Alarm:
    """Rings no later than asked. It may ring early: moving it back each round would cost more."""

    def __init__(self, ring: Callable[[], None]) -> None:
        self._ring, self._loop = ring, asyncio.get_running_loop()
        self._due, self._timer = math.inf, self._loop.call_later(1e6, ring)

    def by(self, when: float) -> None:
        if when < self._due:
            self._timer.cancel()
            delay = when - time.monotonic()
            self._due = when
            self._timer = self._loop.call_later(max(delay, RESOLUTION), self._fire)

    def cancel(self) -> None:
        self._timer.cancel()
        self._due = -math.inf

    def _fire(self) -> None:
        self._due = math.inf
        self._ring()

"""The thread in which users' plants live, or their environment."""

import asyncio
import inspect
import queue
import threading
from collections.abc import Awaitable, Callable, Iterable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

T = TypeVar("T")
CLOSING_SECONDS = 2.0


def settle(result: Any, runner: asyncio.Runner) -> Any:
    """What a user's call gives, whether it is async or not."""

    async def awaited(awaitable: Awaitable[Any]) -> Any:
        return await awaitable

    return runner.run(awaited(result)) if inspect.isawaitable(result) else result


class Worker:
    """Runs calls one at a time, off the caller's thread, so that a plant can be timed out.

    Unlike an executor's thread, this one does not hold up exit when a plant never returns.
    """

    def __init__(self, name: str = "plant") -> None:
        self.runner = asyncio.Runner()  # for async plants; used only in the thread
        self._calls: queue.SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None]
        self._calls = queue.SimpleQueue()
        threading.Thread(target=self._serve, name=name, daemon=True).start()

    def submit(self, call: Callable[[], T]) -> Future[T]:
        future: Future[T] = Future()
        self._calls.put((future, call))
        return future

    def close(self, last_calls: Iterable[Callable[[], None]] = ()) -> None:
        """The last calls get a little time, as the thread may be stuck in an earlier one."""
        jobs = [self.submit(call) for call in last_calls]
        self._calls.put(None)
        wait(jobs, CLOSING_SECONDS)

    def _serve(self) -> None:
        while (item := self._calls.get()) is not None:
            future, call = item
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(call())
                except BaseException as error:
                    future.set_exception(error)
        self.runner.close()

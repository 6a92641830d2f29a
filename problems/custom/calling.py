"""Calling users' functions: with the parameters that they take, and in a thread of their own."""

import asyncio
import inspect
import queue
import threading
from collections.abc import Awaitable, Callable, Iterable, Mapping
from concurrent.futures import Future, wait
from typing import Any, TypeVar

from dualcast.core.errors import InputError
from dualcast.core.usercode import name_of

T = TypeVar("T")
CLOSING_SECONDS = 2.0


def check_keywords(function: Callable[..., Any], keywords: Mapping[str, Any], key: str) -> None:
    """`function`, which `key` names, is to be called with one argument and then these."""
    if not keywords:
        return
    try:
        signature = inspect.signature(function, follow_wrapped=False)  # a wrapper may add some
    except (TypeError, ValueError):
        return  # the call itself will tell
    try:
        signature.bind_partial(0, **keywords)  # first, as a mistyped name also leaves one missing
        signature.bind(0, **keywords)
    except TypeError as error:
        takes = ", ".join(signature.parameters)
        raise InputError(
            f"{key}, {name_of(function)}({takes}), does not fit problem.parameters: {error}. "
            "Make the names agree, or let it take **others after its first argument."
        ) from None


def named_keywords(
    function: Callable[..., Any], keywords: Mapping[str, Any], key: str
) -> dict[str, Any]:
    """Those that a function of no other argument asks for. The factory refuses a mistyped one."""
    if not callable(function):
        raise InputError(
            f"{key} names an object of type {type(function).__name__}. "
            "Name the class, or a function that makes one."
        )
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):
        return {}
    takes = signature.parameters
    takes_all = any(each.kind is each.VAR_KEYWORD for each in takes.values())
    named = {name: value for name, value in keywords.items() if takes_all or name in takes}
    try:
        signature.bind(**named)
    except TypeError as error:
        raise InputError(
            f"{key}, {name_of(function)}({', '.join(takes)}), cannot be called: {error}. "
            "It gets only the problem.parameters that it names, so give that one there."
        ) from None
    return named


def names_keyword(function: Callable[..., Any], name: str) -> bool:
    """Whether the function has such a parameter, after its first."""
    try:
        return name in list(inspect.signature(function).parameters)[1:]
    except (TypeError, ValueError):
        return False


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

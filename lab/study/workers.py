"""Calls made in processes of their own, several at a time.

Unlike multiprocessing, this never imports the caller's main module, so a script needs no guard;
and a call that takes its process down loses no other. Pickles pass only over a worker's own pipes.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NoReturn, TypeVar

from dualcast.core.errors import DualcastError, InputError, RunError
from dualcast.core.usercode import Parcel, receive, user_traceback
from dualcast.lab.local.environment import Child, local_cores, start_python

T = TypeVar("T")
Tick = Callable[[int], None]  # told of each amount of work done
MOST_JOBS = 1000
IN_WORKER = "DUALCAST_IN_STUDY"


def unheard(amount: int) -> None:
    """A tick that goes nowhere."""


def check_count(name: str, count: object, most: int) -> None:
    if isinstance(count, bool) or not isinstance(count, int) or count < 1:
        raise InputError(f"{name} must be a whole number of at least 1, not {count!r}.")
    if count > most:
        raise InputError(f"{name} is {count:,}, and the limit is {most:,}. Ask for fewer.")


def refuse_nesting() -> None:
    """Or else each worker would start workers of its own, without end."""
    if IN_WORKER in os.environ:
        raise InputError(
            "A file of plants or learners starts a study when it is imported. Move that call "
            'to another file, or put it under `if __name__ == "__main__":`.'
        )


class Workers(contextlib.AbstractContextManager["Workers"]):
    """Leaving the `with` block ends whatever still runs. Each worker is handed the `parcel`."""

    def __init__(
        self, jobs: int | None = None, tick: Tick = unheard, parcel: Parcel | None = None
    ) -> None:
        self._parcel = pickle.dumps(parcel or {})
        self._threads = ThreadPoolExecutor(jobs or local_cores(), "worker")
        self._tick, self._lock = tick, threading.Lock()
        self._running: set[Child] = set()
        self._closed = False

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._closed = True
            for process in self._running:
                process.kill()
        self._threads.shutdown(cancel_futures=True)

    def submit(self, call: Callable[[Tick], T]) -> Future[T]:
        return self._threads.submit(self._call, pickle.dumps(call))

    def _call(self, request: bytes) -> Any:
        with self._lock:
            if self._closed:
                raise RunError("The study was stopped.")
            code = f"from {__name__} import serve; serve()"
            process = start_python("-c", code, marks={IN_WORKER: "1"}, stdout=subprocess.PIPE)
            self._running.add(process)
        try:
            with contextlib.suppress(EOFError, BrokenPipeError, pickle.UnpicklingError), process:
                return self._converse(process, request)
            raise RunError(f"Its process ended abruptly, with status {process.wait()}.")
        finally:
            with self._lock:
                self._running.discard(process)

    def _converse(self, process: Child, request: bytes) -> Any:
        assert process.stdin and process.stdout
        process.stdin.write(self._parcel)
        process.stdin.write(request)
        process.stdin.flush()
        while True:
            kind, content = pickle.load(process.stdout)
            if kind == "error":
                raise content
            if kind == "result":
                return content
            with self._lock:
                self._tick(content)


def serve() -> NoReturn:
    """The worker's side. It ends when its input does, so it cannot outlive even a killed parent."""
    inward, outward = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # whatever a plant prints

    def send(kind: str, content: object) -> None:
        sys.stdout.flush()
        try:
            outward.write(pickle.dumps((kind, content)))
            outward.flush()
        except BrokenPipeError:
            os._exit(1)

    def follow_parent() -> None:
        os.read(inward.fileno(), 1)
        os._exit(1)

    try:
        receive(pickle.load(inward))
        call = pickle.load(inward)
        threading.Thread(target=follow_parent, daemon=True).start()
        send("result", call(lambda amount: send("tick", amount)))
    except DualcastError as error:
        send("error", (InputError if isinstance(error, InputError) else RunError)(str(error)))
    except Exception as error:
        send("error", RunError(user_traceback(error)))
    os._exit(0)

"""The processes of a local run, forked from one warm parent to start fast and share memory."""

import asyncio
import contextlib
import ctypes
import gc
import io
import json
import os
import signal
import socket
import sys
import traceback
from collections.abc import Callable, Coroutine
from pathlib import Path
from typing import Any

import numpy as np

from dualcast.core.errors import DualcastError, RunError
from dualcast.core.logs import log, log_to_stderr
from dualcast.core.outcome import Event, Outcome, Watcher
from dualcast.core.wire.shell import run_loop

PR_SET_PDEATHSIG = 1
LONGEST_TEXT = 30_000  # of an error in a report; the log has all of it
Main = Callable[[], Coroutine[Any, Any, Outcome]]


class Reporter(Watcher):
    """Tells the supervisor, in datagrams. Only an outcome is worth waiting for."""

    def __init__(self, outlet: socket.socket) -> None:
        self._outlet = outlet

    def progress(self, rounds: int, waiting: str) -> None:
        self._send("progress", rounds, waiting)

    def event(self, event: Event) -> None:
        log.info("Round %d: %s", event.round, event.text)
        self._send("event", *event)

    def restart_due(self, node: int) -> None:
        self._send("restart", node)

    def ending(self, outcome: Outcome) -> None:
        self.ended("broker", outcome)

    def ended(self, name: str, outcome: Outcome) -> None:
        error = outcome.error
        if len(error) > LONGEST_TEXT:
            error = f"{error[: LONGEST_TEXT // 2]}\n[...]\n{error[-LONGEST_TEXT // 2 :]}"
        self._send("ended", name, *outcome._replace(error=error), flags=0)

    def _send(self, *report: Any, flags: int = socket.MSG_DONTWAIT) -> None:
        with contextlib.suppress(OSError):
            self._outlet.send(json.dumps(report).encode(), flags)


def fork(name: str, main: Main, logs: Path, reporter: Reporter, tidy: Callable[[], None]) -> int:
    """Run `main` in a new process, with its output in logs/NAME.log. Return the process id."""
    parent = os.getpid()
    try:
        child = os.fork()
    except OSError as error:
        raise RunError(
            f"Could not start {name}: {error.strerror}. Raise `ulimit -u`, or use fewer nodes."
        ) from None
    if child:
        return child
    status = 1
    try:
        tidy()
        _settle_in(parent, logs / f"{name}.log")
        try:
            outcome = run_loop(main())
        except DualcastError as error:
            outcome = Outcome.of(error)
        if outcome.error:
            log.error("%s", outcome.error)
        reporter.ended(name, outcome)
        status = int(outcome.status != "finished")
    except (KeyboardInterrupt, asyncio.CancelledError):
        pass
    except BaseException:
        traceback.print_exc()
        text = f"{name} met an error in dualcast itself:\n{traceback.format_exc()}"
        reporter.ended(name, Outcome("failed", text))
    finally:
        try:
            _flush_files()
        finally:
            os._exit(status)


def _flush_files() -> None:
    """A forked process ends without the clean-up that would save a plant's open files."""
    for each in gc.get_objects():
        if type(each) in (io.TextIOWrapper, io.BufferedWriter, io.BufferedRandom):
            with contextlib.suppress(OSError, ValueError):
                each.flush()


def _settle_in(parent: int, log_path: Path) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != parent:
        os._exit(1)
    np.random.seed()  # or all plants that use numpy's global generator would draw the same noise
    output = os.open(log_path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o644)
    nothing = os.open(os.devnull, os.O_RDONLY)
    for source, target in ((nothing, 0), (output, 1), (output, 2)):
        os.dup2(source, target)
    os.close(output)
    os.close(nothing)
    sys.stdout = open(1, "w", buffering=1, closefd=False)  # noqa: SIM115 - for plants' prints
    log_to_stderr(with_time=True)

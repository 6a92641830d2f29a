"""The processes of a local run, forked from one warm parent to start fast and share memory."""

import asyncio
import contextlib
import ctypes
import encodings.idna  # noqa: F401 - getaddrinfo loads it on first use
import gc
import io
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Coroutine
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import uvloop  # noqa: F401

from dualcast.core.arrays import Floats
from dualcast.core.errors import DualcastError, RunError
from dualcast.core.logs import log, log_to_stderr
from dualcast.core.model.plan import Plan
from dualcast.core.model.problem import Plants
from dualcast.core.outcome import Outcome
from dualcast.core.record.reader import Record
from dualcast.core.transport.loop import run_loop
from dualcast.lab.local.reports import Reporter
from dualcast.lab.simulated.rounds import Conditions, WholeFleet
from dualcast.node.learners import learner_class
from dualcast.node.round.groups import Group
from dualcast.node.session.assignment import PlantRow

PR_SET_PDEATHSIG = 1
ORPHAN_SECONDS = 0.5
Main = Callable[[], Coroutine[Any, Any, Outcome]]
WARMING_ROUNDS = 20  # for the interpreter to specialise the code, which writes to its pages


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


def _die_with(parent: int) -> None:
    """Linux sees to it. Elsewhere a thread has to look."""

    def look() -> None:
        while os.getppid() == parent:
            time.sleep(ORPHAN_SECONDS)
        os._exit(1)

    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
    else:
        threading.Thread(target=look, name="orphan", daemon=True).start()
    if os.getppid() != parent:
        os._exit(1)


def _settle_in(parent: int, log_path: Path) -> None:
    _die_with(parent)
    np.random.seed()  # or all plants that use numpy's global generator would draw the same noise
    output = os.open(log_path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o644)
    nothing = os.open(os.devnull, os.O_RDONLY)
    for source, target in ((nothing, 0), (output, 1), (output, 2)):
        os.dup2(source, target)
    os.close(output)
    os.close(nothing)
    sys.stdout = open(1, "w", buffering=1, closefd=False)  # noqa: SIM115 - for plants' prints
    log_to_stderr(with_time=True)


def warm_up(record: Record) -> None:
    """Play a few rounds of a throwaway node, so that no child has to load that for itself.

    Users' code is left alone: it may not bear a fork.
    """
    scenario, problem = record.scenario, record.problem
    np.random.default_rng(0)
    if scenario.learner.is_own:
        return
    learner = learner_class(scenario.learner)
    if scenario.problem.plant_code:
        return
    plants, alone = problem.plants([problem.brief(0)]), np.ones(1, dtype=np.bool_)
    conditions = Conditions(alone, ~alone, alone, Plan.of({}))
    with contextlib.suppress(DualcastError):  # the node itself will report it
        own = PlantRow(0, plants)
        fleet = WholeFleet(own.recipe(scenario, learner), [own.decider(scenario, learner, 0)])
        for t in range(1, min(WARMING_ROUNDS, scenario.rounds) + 1):
            fleet.play(t, conditions, partial(_measure, plants, t))


def _measure(plants: Plants, t: int, _: Group, points: Floats) -> Floats:
    return plants.measure(t, points, 1.0)

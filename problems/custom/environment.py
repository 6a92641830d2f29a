"""A user's environment: made by their function, checked, and stepped in a thread within time."""

import asyncio
import inspect
import reprlib
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Future, wait
from functools import partial
from typing import Any

import msgpack
import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.errors import DualcastError, InputError, RunError
from dualcast.core.logs import log
from dualcast.core.model.environment import Environment, points_reached
from dualcast.core.model.problem import Problem
from dualcast.core.outcome import Event
from dualcast.core.packing import plain, unpack
from dualcast.core.record.format import Round
from dualcast.core.record.layout import Layout
from dualcast.core.record.reader import Record
from dualcast.core.scenario.schema import Scenario
from dualcast.core.usercode import load_object, user_traceback
from dualcast.problems.custom.calling import Worker, named_keywords, settle

Points = list[Floats | None]
MOST_BYTES = 1 << 19  # of one value: a piece of a node's past holds a hundred, in one message
PLAIN = "numbers, text, booleans, None, lists, dicts with text keys and numpy arrays of numbers"


class UserEnvironment:
    """Make it and step it in one thread, where no event loop is running."""

    def __init__(self, reference: str, runner: asyncio.Runner, keywords: dict[str, Any]) -> None:
        self._runner = runner
        make = load_object(reference)
        keywords = named_keywords(make, keywords, "problem.environment")
        try:
            self._environment = settle(make(**keywords), runner)
        except DualcastError:
            raise
        except (Exception, SystemExit) as error:
            raise RunError(
                f"The environment could not be made:\n{user_traceback(error)}"
            ) from error
        if not callable(getattr(self._environment, "step", None)):
            raise InputError(
                f"The environment that {reference} made has no 'step'. "
                "It needs step(t, points), which returns one value for each node."
            )

    def step(self, t: int, points: Points) -> tuple[bytes, ...]:
        """Each node's value, packed. So a plant gets the same copy in every engine."""
        where, nodes = f"The environment, in round {t},", len(points)
        values = self._call("step", where, t, points)
        listed = isinstance(values, Sequence) and not isinstance(values, str | bytes)
        if not (listed or (isinstance(values, np.ndarray) and values.ndim)):
            found = reprlib.repr(values)
        elif len(values) != nodes:
            found = f"{len(values)} value(s)"
        else:
            return tuple(_packed(value, node, where) for node, value in enumerate(values))
        raise RunError(
            f"{where} returned {found}. step must return a list with one value for each of the "
            f"{nodes} nodes, also for those that are down."
        )

    def recall(self, t: int, points: Points) -> tuple[bytes, ...] | None:
        """`step` for a round of the past; None if the user's own `recall` has taken its place."""
        if not callable(getattr(self._environment, "recall", None)):
            return self.step(t, points)
        self._call("recall", f"The environment, recalling round {t},", t, points)
        return None

    def close(self) -> None:
        if callable(getattr(self._environment, "close", None)):
            try:
                self._call("close", "Closing the environment")
            except RunError as error:
                log.warning("%s", error)

    def _call(self, method: str, where: str, *arguments: Any) -> Any:
        try:
            result = getattr(self._environment, method)(*arguments)
            result = list(result) if inspect.isgenerator(result) else result
            return settle(result, self._runner)
        except (Exception, SystemExit, asyncio.CancelledError) as error:
            raise RunError(f"{where} raised:\n{user_traceback(error)}") from error


def _packed(value: Any, node: int, where: str) -> bytes:
    try:
        packed: bytes = msgpack.packb(value, default=_simpler, strict_types=True)
        unpack(packed)  # only this refuses keys that are not text
    except (TypeError, ValueError, OverflowError) as error:
        raise RunError(
            f"{where} gave node {node} {reprlib.repr(value)}, which is not plain data ({error}). "
            f"Use only {PLAIN}."
        ) from None
    if len(packed) > MOST_BYTES:
        raise RunError(
            f"{where} gave node {node} {len(packed):,} bytes, and the most is {MOST_BYTES:,}. "
            "Send only what changes, and let the plant load the rest."
        )
    return packed


def _simpler(value: Any) -> Any:
    """Types are matched exactly, as a subclass would silently lose what it adds."""
    if type(value) in (tuple, range):
        return list(value)
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, np.generic) and value.dtype.kind in "fiubU":
        return plain(value)
    if type(value) in (np.ndarray, np.memmap):
        if value.dtype.kind in "fiub":
            return plain(value)
        raise TypeError(f"it holds an array of {value.dtype}")
    beyond = " beyond 64 bits" * (type(value) is int)
    raise TypeError(f"it holds a value of type {type(value).__name__}{beyond}")


def open_environment(
    scenario: Scenario,
    problem: Problem,
    earlier: Record | None = None,
    wake: Callable[[], None] = lambda: None,
) -> Environment:
    """It first goes through the `earlier` rounds. `wake` is called when `ready` may have changed.

    No user's code runs before the first `ready` or `wait`.
    """
    if scenario.problem.environment_code:
        nodes = len(problem.names)
        return SteppedEnvironment(scenario, nodes, earlier, Worker("environment"), wake)
    environment = problem.environment(scenario)
    if environment and earlier and earlier.layout and earlier.length:
        environment.recorded(next(earlier.rounds(earlier.length)), earlier.layout)
        environment.take_events()  # the record has them
    return environment or Environment()


class SteppedEnvironment(Environment):
    def __init__(
        self,
        scenario: Scenario,
        nodes: int,
        earlier: Record | None,
        worker: Worker,
        wake: Callable[[], None],
    ) -> None:
        self._settings, self._timeout = scenario.problem, scenario.network.plant_timeout
        self._earlier, self._worker, self._wake = earlier, worker, wake
        past: Iterable[Round] = earlier.rounds() if earlier and earlier.length else ()
        self._past = iter(past)
        self._own: UserEnvironment | None = None
        self._t = -1  # the last round stepped; making it counts as round 0
        self.points = [None] * nodes
        self._job: Future[Any] | None = None
        self._recalled: Round | None = None  # what the record has of the job's round
        self._events: list[Event] = []
        self._faithful, self._stuck = True, False

    def ready(self, t: int, now: float) -> bool:
        while self._t < t:
            job = self._job = self._job or self._begin(self._t + 1, now)
            if not job.done():
                if now >= self._due:
                    self._stuck = True
                    raise RunError(
                        f"{self._what} took longer than {self._timeout:g} s. "
                        "Mend it, or raise network.plant_timeout."
                    )
                self.busy_at = now
                return False
            self._finish(job.result())
        return True

    def wait(self, t: int) -> None:
        while not self.ready(t, now := time.monotonic()):
            assert self._job
            wait([self._job], self._due - now)

    def recorded(self, played: Round, layout: Layout) -> None:
        points = np.split(points_reached(played, layout), np.cumsum(layout.dimensions)[:-1])
        self.points = [each if up else None for each, up in zip(points, played.live, strict=True)]

    def take_events(self) -> list[Event]:
        events, self._events = self._events, []
        return events

    def close(self) -> None:
        self._past = iter(())  # it may hold the record open
        self._worker.close([self._own.close] if self._own and not self._stuck else ())

    def _begin(self, t: int, now: float) -> Future[Any]:
        call: Callable[[], Any]
        if self._own is None:
            reference, keywords = self._settings.environment_code or "", self._settings.keywords()
            call = partial(UserEnvironment, reference, self._worker.runner, keywords)
            self._what, doing = "Making the environment", "be made"
        else:
            self._recalled = next(self._past, None)
            call = partial(self._own.recall if self._recalled else self._own.step, t, self.points)
            self._what = f"The environment, in round {t},"
            doing = f"go through round {t} again" if self._recalled else f"step to round {t}"
        self.awaited, self._due = f"the environment to {doing}", now + self._timeout
        job = self._worker.submit(call)
        job.add_done_callback(lambda _: self._wake())
        return job

    def _finish(self, result: Any) -> None:
        self._t, self._job, self.awaited = self._t + 1, None, ""
        if self._own is None:
            self._own = result
        elif not self._recalled:
            self.values = result
        else:
            assert self._earlier and self._earlier.layout
            self.recorded(self._recalled, self._earlier.layout)
            if self._t == self._earlier.length:
                self._past = iter(())  # so that the record is not held open
            if self._faithful and result not in (None, self._recalled.received):
                self._faithful = False
                text = (
                    f"the environment now gives other values for round {self._t} than are "
                    "recorded, so the run does not go on as it would have: it may have been "
                    "edited, or may draw random numbers with no seed"
                )
                self._events.append(Event(self._earlier.length + 1, "environment", None, text))

"""Taking a user's environment through the rounds, in a thread of its own and within time."""

import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future, wait
from functools import partial
from typing import Any

import numpy as np

from dualcast.core.errors import RunError
from dualcast.core.model.environment import Environment
from dualcast.core.outcome import Event
from dualcast.core.record.format import Round
from dualcast.core.record.layout import Layout
from dualcast.core.record.reader import Record
from dualcast.core.scenario.schema import Scenario
from dualcast.problems.custom.environment import UserEnvironment
from dualcast.problems.custom.worker import Worker


def open_environment(
    scenario: Scenario,
    nodes: int,
    earlier: Record | None = None,
    wake: Callable[[], None] = lambda: None,
) -> Environment:
    """It first goes through the `earlier` rounds. `wake` is called when `ready` may have changed.

    No user's code runs before the first `ready` or `wait`.
    """
    if not scenario.problem.environment_code:
        return Environment()
    return SteppedEnvironment(scenario, nodes, earlier, Worker("environment"), wake)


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
        self.points = [None] * len(played.live)
        for node in np.flatnonzero(played.live).tolist():
            if played.entries is None:  # a private run's nodes tell the point and no more
                self.points[node] = np.frombuffer(played.tapes[node]).copy()
            else:
                self.points[node] = layout.reached(played.entries, node).copy()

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

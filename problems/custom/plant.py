"""A user's own plant: made by their factory, and checked at every turn."""

import asyncio
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.errors import InputError, RunError
from dualcast.core.logs import log
from dualcast.core.model.domains import Ball, Box, finite_vector
from dualcast.core.model.problem import Plants, Reading
from dualcast.core.usercode import load_object, user_traceback
from dualcast.problems.custom.calling import check_keywords, settle

LARGEST = 1e100  # beyond this, a learner's squares would overflow


class UserPlant(Plants):
    """One user's plant. Make it and measure it in one thread, where no event loop is running."""

    tells = True

    def __init__(
        self, factory: str, node: int, runner: asyncio.Runner, keywords: dict[str, Any]
    ) -> None:
        self._node, self._runner = node, runner
        self._last_round = 0  # that it was measured in, or told of
        self._received: tuple[int, Any] | None = None  # a round, and its value
        make = load_object(factory)
        check_keywords(make, keywords, "problem.factory")
        try:
            self._plant = settle(make(node, **keywords), runner)
        except (Exception, SystemExit) as error:
            raise RunError(
                f"The plant of node {node} could not be made:\n{user_traceback(error)}"
            ) from error
        try:
            self._read_members()
        except InputError as error:
            raise InputError(f"The plant that {factory} made for node {node} {error}") from None

    def _read_members(self) -> None:
        plant = self._plant
        for member in ("domain", "constraints", "measure"):
            if not hasattr(plant, member):
                raise InputError(f"has no '{member}'. It needs domain, constraints and measure.")
        senses = plant.constraints
        if not isinstance(senses, list | tuple) or any(s not in ("==", "<=") for s in senses):
            raise InputError(
                f'has constraints = {senses!r}. Give a tuple such as ("==", "<="). '
                'For ">=", negate the value and use "<=".'
            )
        bound = getattr(plant, "constraint_bound", None)
        if bound is not None and not (isinstance(bound, int | float) and 0 < bound < LARGEST):
            raise InputError(f"has constraint_bound = {bound!r}. Give a positive number.")
        if type(plant.domain) not in (Box, Ball):
            _check_own_domain(plant.domain)
        self.domains, self.senses = [plant.domain], tuple(senses)
        self.constraint_bounds = [None if bound is None else float(bound)]
        self.allowed_samples = self._read_samples()
        self.receives = callable(getattr(plant, "receive", None))

    def _read_samples(self) -> int | None:
        """A plant may use that name for something else, such as a list of its readings."""
        samples = getattr(self._plant, "samples", None)
        if isinstance(samples, bool) or not isinstance(samples, numbers.Real | str):
            return None
        if isinstance(samples, numbers.Real) and float(samples).is_integer() and float(samples) > 0:
            return int(float(samples))
        text = (
            "The plant of node %d has samples = %r, which sets no limit. For one, give 1 or more."
        )
        log.warning(text, self._node, samples)
        return None

    def _call(self, method: str, doing: str, t: int, argument: Any) -> Any:
        try:
            return settle(getattr(self._plant, method)(t, argument), self._runner)
        except (Exception, SystemExit, asyncio.CancelledError) as error:
            where = f"The plant of node {self._node}, {doing} round {t},"
            raise RunError(f"{where} raised:\n{user_traceback(error)}") from error

    def receive(self, t: int, values: Sequence[Any]) -> None:
        self._received = t, values[0]

    def _hand_over(self, t: int) -> None:
        """Only now, so that the user's code runs in its own thread and within its time."""
        received, self._received = self._received, None
        if received and received[0] == t:
            self._call("receive", "receiving its value for", *received)

    def measure(self, t: int, points: Floats, share: float) -> Floats:
        values = np.concatenate((np.empty((1, points.shape[1], 1 + len(self.senses))), points), 2)
        where, self._last_round = f"The plant of node {self._node}, in round {t},", t
        self._hand_over(t)
        for index, point in enumerate(points[0]):
            result = self._call("measure", "in", t, point.copy())
            if complaint := self._store(result, values[0, index]):
                raise RunError(
                    f"{where} returned {complaint}.\nAt x = {point.tolist()} it gave {result!r}. "
                    f"measure must return (loss, [{len(self.senses)} constraint values]), or a "
                    "dualcast.Reading of those and the point reached."
                )
        return values

    def recall(self, t: int, points: Floats, share: float, recorded: Floats) -> Floats:
        """It may be a device, so it is not measured again. A plant with state is told instead."""
        if callable(getattr(self._plant, "recall", None)) and t > self._last_round:
            self._last_round = t
            self._hand_over(t)
            for point in points[0]:
                self._call("recall", "recalling", t, point.copy())
        return recorded

    def close(self) -> None:
        try:
            settle(getattr(self._plant, "close", lambda: None)(), self._runner)
        except Exception as error:
            log.warning(
                "Closing the plant of node %d raised:\n%s", self._node, user_traceback(error)
            )

    def _store(self, result: Any, values: Floats) -> str:
        """Copy a result into `values`, which end with the point, or say what is wrong with it."""
        count = 1 + len(self.senses)
        if isinstance(result, Reading):
            *result, reached = result
            try:
                if reached is not None:
                    values[count:] = np.asarray(reached, np.float64).reshape(len(values) - count)
            except (TypeError, ValueError):
                return f"a `reached` that is not {len(values) - count} number(s), as x is"
            if not (np.abs(values[count:]) < LARGEST).all():
                return "a `reached` with NaN, infinity or a value beyond 1e100"
        if not self.senses and not isinstance(result, tuple | list):
            result = (result, ())
        try:
            loss, constraints = (np.asarray(part, dtype=np.float64) for part in result)
        except (TypeError, ValueError):
            return "something other than a loss and constraint values"
        if loss.size != 1 or constraints.size != len(self.senses):
            return f"the wrong shape: a loss of {loss.shape} and constraints of {constraints.shape}"
        values[0], values[1:count] = loss.item(), constraints.ravel()
        return "" if (np.abs(values) < LARGEST).all() else "NaN, infinity or a value beyond 1e100"


def _check_own_domain(domain: Any) -> None:
    needs = ("centre", "inner_radius", "outer_radius", "project")
    if missing := [member for member in needs if not hasattr(domain, member)]:
        raise InputError(
            f"has a domain with no '{missing[0]}'. Use dualcast.Box, dualcast.Ball, "
            f"or an object with {', '.join(needs)}."
        )
    finite_vector(domain.centre, "has a domain whose centre")
    if not 0 < domain.inner_radius <= domain.outer_radius < np.inf:
        raise InputError("has a domain whose radii break 0 < inner_radius <= outer_radius.")

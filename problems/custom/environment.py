"""A user's environment: made by their function, and checked at every turn."""

import asyncio
import inspect
import reprlib
from collections.abc import Mapping, Sequence
from typing import Any

import msgpack
import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.errors import DualcastError, InputError, RunError
from dualcast.core.logs import log
from dualcast.core.packing import plain, unpack
from dualcast.core.usercode.loading import load_object, user_traceback
from dualcast.problems.custom.keywords import named_keywords
from dualcast.problems.custom.worker import settle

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

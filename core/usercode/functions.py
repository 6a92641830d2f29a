"""Functions given as themselves. A scenario names one by a text that means nothing elsewhere.

So the record and the wire never hold code. A child process is handed the function over a pipe.
"""

import pickle
import re
import secrets
from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any
from weakref import WeakValueDictionary

from dualcast.core.errors import InputError

Function = Callable[..., Any]
Parcel = Mapping[str, bytes]  # pickled functions, by reference
REFERENCE = re.compile(r"<function [0-9a-f]+>:.*")


class Held(str):
    """A reference that keeps its function alive, for as long as some scenario holds it."""

    function: Function

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        return str, (str(self),)  # a pickled scenario carries the name alone


_held: WeakValueDictionary[str, Held] = WeakValueDictionary()
_received: dict[str, bytes] = {}


def hold(function: Function) -> Held:
    for known in list(_held.values()):
        if known.function is function:
            return known
    reference = Held(f"<function {secrets.token_hex(8)}>:{name_of(function)}")
    reference.function = function
    _held[str(reference)] = reference
    return reference


def keep_alive(reference: str) -> str:
    """The same text, holding its function if this process has it."""
    return _held.get(reference, reference)


def is_held(reference: str | None) -> bool:
    """Whether it stands for a function given as itself, here or in another process."""
    return bool(REFERENCE.fullmatch(reference or ""))


def is_lost(reference: str | None) -> bool:
    return is_held(reference) and reference not in _held and reference not in _received


def name_of(function: Function) -> str:
    while isinstance(function, partial):
        function = function.func
    return re.sub(r"\W", "", str(getattr(function, "__name__", type(function).__name__)))


def receive(parcel: Parcel) -> None:
    """Nothing is unpickled until it is needed: that runs users' code, which may not bear a fork."""
    _received.update(parcel)


def check_at_hand(reference: str) -> None:
    if is_lost(reference):
        raise InputError(
            f"'{reference.rpartition(':')[2]}' was given as a function in a script or notebook, "
            "and a record keeps only its name. Give the function again there, or name it in a "
            "file, as in 'plants.py:make'."
        )


def function_of(reference: str) -> Function:
    check_at_hand(reference)
    return _held[reference].function if reference in _held else _unpickled(reference)


@cache
def _unpickled(reference: str) -> Function:
    try:
        function: Function = pickle.loads(_received[reference])
    except (Exception, SystemExit) as error:
        raise InputError(
            f"'{reference.rpartition(':')[2]}' could not be rebuilt in a process of its own "
            f"({type(error).__name__}: {error}). Make what it needs inside it, put it in a file "
            "and name that, as in 'plants.py:make', or use dualcast.simulate."
        ) from error
    return function

"""Users' own code, named as 'file.py:name' or 'module:name', or given as a function.

A scenario names such a function by a text that means nothing elsewhere, so the record and the wire
never hold code. A child process is handed the function over a pipe.
"""

import hashlib
import pickle
import re
import secrets
import sys
import threading
import traceback
from collections.abc import Callable, Mapping
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any
from weakref import WeakValueDictionary

from dualcast.core.errors import InputError, suggest
from dualcast.core.neighbours import open_folder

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
_importing = threading.RLock()  # or one plant's thread would find another's file half loaded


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


def check_exists(reference: str) -> None:
    """Refuse a reference to a missing file, without running anything."""
    check_at_hand(reference)
    place, colon, name = reference.rpartition(":")
    if not (colon and place and name):
        raise InputError(
            f"'{reference}' must name a file and something in it, as in 'plants.py:make'."
        )
    if place.endswith(".py") and not Path(place).is_file():
        raise InputError(f"There is no file {place}. Correct the path in '{reference}'.")


def load_object(reference: str) -> Any:
    if is_held(reference):
        return function_of(reference)
    check_exists(reference)
    place, _, name = reference.rpartition(":")
    try:
        with _importing:
            module = _import_file(Path(place)) if place.endswith(".py") else import_module(place)
    except (Exception, SystemExit) as error:
        raise InputError(f"{place} could not be imported:\n{user_traceback(error)}") from error
    if not hasattr(module, name):
        defined = [each for each, value in vars(module).items() if callable(value)]
        raise InputError(f"{place} defines no '{name}'. {suggest(name, defined)}")
    return getattr(module, name)


def user_traceback(error: BaseException) -> str:
    """The traceback from below the frame that caught it, less the import machinery."""
    report = traceback.TracebackException.from_exception(error)
    report.stack[:] = [
        frame
        for frame in report.stack[1:]
        if frame.filename != __file__ and not frame.filename.startswith("<frozen")
    ]
    return "".join(report.format()).rstrip()


def _import_file(path: Path) -> ModuleType:
    path = path.absolute()
    source = path.read_bytes()
    # Named by content, so that a notebook sees an edited file afresh.
    name = f"{path.stem}_{hashlib.sha256(bytes(path) + source).hexdigest()[:12]}"
    if name not in sys.modules:
        module = ModuleType(name)
        module.__file__ = str(path)
        open_folder(path.parent, module)
        sys.modules[name] = module
        try:
            exec(compile(source, path, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]

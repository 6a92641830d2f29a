"""Loading what a user names as 'file.py:name' or 'module:name', or gave as a function."""

import hashlib
import importlib
import sys
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

from dualcast.core.errors import InputError, suggest
from dualcast.core.usercode.functions import check_at_hand, function_of, is_held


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
        module = (
            _import_file(Path(place)) if place.endswith(".py") else importlib.import_module(place)
        )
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
        if str(path.parent) not in sys.path:
            sys.path.append(str(path.parent))  # the file may import its neighbours
        sys.modules[name] = module
        try:
            exec(compile(source, path, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]

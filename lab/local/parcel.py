"""Pickling the functions that a scenario holds, for this process's own children alone."""

import contextlib
import hashlib
import inspect
import io
import sys
from collections.abc import Iterable
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

from dualcast.core.errors import InputError
from dualcast.core.usercode import Function, Parcel, function_of, is_held, name_of


def make_parcel(references: Iterable[str | None]) -> Parcel:
    """Of those that stand for a function given as itself; a child loads the rest from files."""
    held = {str(reference) for reference in references if is_held(reference)}
    return {reference: _Pickler().pickled(function_of(reference)) for reference in held}


def function_digest(reference: str) -> str:
    """It changes with the code, the values that it uses, and the modules that it names."""
    pickler = _NamelessPickler()
    digest = hashlib.sha256(pickler.pickled(function_of(reference)))
    for _, module in sorted(pickler.imported.items()):
        with contextlib.suppress(OSError):
            digest.update(Path(getattr(module, "__file__", None) or "").read_bytes())
    return digest.hexdigest()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Takes by value all that a child could not import, and not only what is in `__main__`."""

    def __init__(self) -> None:
        self._output = io.BytesIO()
        super().__init__(self._output)
        self.imported: dict[str, ModuleType] = {}  # the modules that a child would import
        self._copied: dict[str, ModuleType] = {}
        self._functions: list[FunctionType] = []

    def pickled(self, function: Function) -> bytes:
        try:
            self.dump(function)
        except Exception as error:
            raise InputError(
                f"'{name_of(function)}' cannot be sent to a process of its own{self._culprit()} "
                f"({type(error).__name__}: {error}). Make locks, files and connections inside it, "
                "put it in a file and name that, as in 'plants.py:make', or use dualcast.simulate."
            ) from error
        finally:
            for module in self._copied.values():
                cloudpickle.unregister_pickle_by_value(module)
        return self._output.getvalue()

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, ModuleType):
            self._meet(value.__name__)
        elif callable(value) and isinstance(home := getattr(value, "__module__", None), str):
            self._meet(home)
        reduced = super().reducer_override(value)
        if isinstance(value, FunctionType) and reduced is not NotImplemented:
            self._functions.append(value)
        return reduced

    def _meet(self, name: str) -> None:
        module = sys.modules.get(name)
        if module is None or name == "__main__" or name in self.imported:
            return
        if module.__name__ != name or _can_import(name.partition(".")[0]):
            self.imported[name] = module
        elif name not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            self._copied[name] = module

    def _culprit(self) -> str:
        """The variable at fault, which pickle's own error does not name."""
        for function in reversed(self._functions):
            with contextlib.suppress(ValueError):  # a variable that has no value yet
                used = inspect.getclosurevars(function)
                for name, value in {**used.globals, **used.nonlocals}.items():
                    if not isinstance(value, type | FunctionType) and not _can_pickle(value):
                        return f", as {function.__qualname__} uses '{name}'"
        return ""


class _NamelessPickler(_Pickler):
    """Leaves out the random id that cloudpickle gives a class. The result cannot be loaded."""

    def reducer_override(self, value: Any) -> Any:
        reduced = super().reducer_override(value)
        if isinstance(value, type) and isinstance(reduced, tuple) and len(reduced) > 2:
            return (tuple, (value.__qualname__, type(value), value.__bases__), *reduced[2:])
        return reduced


def _can_import(name: str) -> bool:
    return any(finder.find_spec(name, None) for finder in sys.meta_path)


def _can_pickle(value: Any) -> bool:
    try:
        cloudpickle.dumps(value)
    except Exception:
        return False
    return True

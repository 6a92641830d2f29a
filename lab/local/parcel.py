"""Pickling the functions that a scenario holds, for this process's own children alone."""

import contextlib
import hashlib
import inspect
import io
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from dualcast.core.errors import InputError
from dualcast.core.usercode import Function, Parcel, function_of, is_held, name_of

# These say where a thing was written, or which modules happen to be loaded, and not what it does.
PLACES = ("__doc__", "__file__", "__firstlineno__", "__slotnames__", "_cloudpickle_submodules")
CODE_PARTS = (
    *("code", "consts", "names", "varnames", "freevars", "flags", "exceptiontable"),
    *("argcount", "posonlyargcount", "kwonlyargcount"),
)


def make_parcel(references: Iterable[str | None]) -> Parcel:
    """Of those that stand for a function given as itself; a child loads the rest from files."""
    held = {str(reference) for reference in references if is_held(reference)}
    return {reference: _Pickler().pickled(function_of(reference)) for reference in held}


def function_digest(reference: str) -> str:
    """It changes with the code, the values that it uses, and the modules that it names.

    It is the same in every process, which a pickle is not.
    """
    function, content = function_of(reference), _Content()
    _Pickler().pickled(function)  # which says why a function cannot be sent
    with content.copying():
        digest = hashlib.sha256(content.digest(function))
    for _, module in sorted(content.imported.items()):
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
            with self.copying():
                self.dump(function)
        except Exception as error:
            raise InputError(
                f"'{name_of(function)}' cannot be sent to a process of its own{self._culprit()} "
                f"({type(error).__name__}: {error}). Make locks, files and connections inside it, "
                "put it in a file and name that, as in 'plants.py:make', or use dualcast.simulate."
            ) from error
        return self._output.getvalue()

    @contextlib.contextmanager
    def copying(self) -> Iterator[None]:
        try:
            yield
        finally:
            for module in self._copied.values():
                cloudpickle.unregister_pickle_by_value(module)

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


class _Content(_Pickler):
    """A digest of what a pickle would hold.

    It leaves out what differs between processes: the order of sets, which equal values are one
    object, the random id of a class, and the file and line of a notebook's cell.
    """

    def __init__(self) -> None:
        super().__init__()
        self._known: dict[int, tuple[Any, bytes]] = {}  # it keeps each value, and so its id
        self._depth = 0

    def digest(self, value: Any) -> bytes:
        if value is None or type(value) in (bool, int, float, complex, str, bytes):
            data = value if isinstance(value, bytes) else ascii(value).encode()
            return hashlib.sha256(type(value).__name__.encode() + data).digest()
        if id(value) not in self._known:
            self._depth += 1
            self._known[id(value)] = value, b"within %d" % self._depth  # if it holds itself
            parts = [self.digest(part) for part in self._parts(value)]
            parts = sorted(parts) if isinstance(value, set | frozenset) else parts
            data = b"".join([type(value).__name__.encode(), *parts])
            self._known[id(value)] = value, hashlib.sha256(data).digest()
            self._depth -= 1
        return self._known[id(value)][1]

    def _parts(self, value: Any) -> Iterable[Any]:
        if type(value) in (list, tuple, set, frozenset):
            return list(value)
        if type(value) is dict:
            return [
                pair for pair in value.items() if not (type(pair[0]) is str and pair[0] in PLACES)
            ]
        if isinstance(value, CodeType):
            return [getattr(value, f"co_{part}") for part in CODE_PARTS]
        if (reduced := self.reducer_override(value)) is NotImplemented:
            if isinstance(value, type | FunctionType):
                return [value.__module__, value.__qualname__]
            reduce = self.dispatch_table.get(type(value))
            reduced = reduce(value) if reduce else value.__reduce_ex__(4)
        elif isinstance(value, type) and len(reduced) > 2:
            return [value.__qualname__, type(value), value.__bases__, reduced[2]]
        elif isinstance(value, FunctionType):  # its globals and cells' contents are in its state
            state, slots = reduced[2]
            used = sorted(slots["__globals__"].items())
            return [value.__code__, state, slots | {"__globals__": used}]
        return [list(part) if isinstance(part, Iterator) else part for part in reduced]


def _can_import(name: str) -> bool:
    return any(finder.find_spec(name, None) for finder in sys.meta_path)


def _can_pickle(value: Any) -> bool:
    try:
        cloudpickle.dumps(value)
    except Exception:
        return False
    return True

"""A table of the user's own values, which is the same here, in the record and after the wire."""

import os
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from dualcast.core.errors import BadKey
from dualcast.core.packing import pack, unpack

PARAMETERS = "problem.parameters"
MOST_BYTES = 64 << 20  # every node is sent them, in one message
MOST_DEPTH = 32
LARGEST_WHOLE = 2**63 - 1
ELSEWHERE = "Let the factory make or load it, or bind it to the factory with functools.partial."


class Parameters(Mapping[str, Any]):
    """Immutable: whatever is read from it is a fresh copy."""

    def __init__(self, table: Any, key: str) -> None:
        if not isinstance(table, Mapping):
            raise BadKey(key, f"must be a table, not {table!r}. Set each, as in {key}.total=200.")
        try:
            self._packed = {name: pack(value) for name, value in _plain(table, key, 0).items()}
            pack(list(self._packed))
        except UnicodeEncodeError as error:
            raise BadKey(key, f"holds {error.object!r}, which is not Unicode. Retype it.") from None
        if sum(map(len, self._packed.values())) > MOST_BYTES:
            raise BadKey(key, f"holds more than {MOST_BYTES >> 20} MiB. {ELSEWHERE}")

    def __getitem__(self, name: str) -> Any:
        return unpack(self._packed[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._packed)

    def __len__(self) -> int:
        return len(self._packed)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Parameters):
            return self._packed == other._packed
        return super().__eq__(other)

    def __hash__(self) -> int:
        return hash(frozenset(self._packed.items()))

    def __repr__(self) -> str:
        return repr(dict(self))


def _plain(value: Any, key: str, depth: int) -> Any:
    """Types are matched exactly, as a subclass would silently lose what it adds."""
    if depth > MOST_DEPTH:
        raise BadKey(key, f"is nested more than {MOST_DEPTH} deep, or holds itself. Flatten it.")
    if isinstance(value, np.generic) and value.dtype.kind in "fiubUS":
        value = float(value) if isinstance(value, np.floating) else value.item()
    if isinstance(value, Mapping):
        for name in value:
            if not isinstance(name, str):
                raise BadKey(key, f"has the key {name!r}. Use text for keys, or give a list.")
        return {name: _plain(item, f"{key}.{name}", depth + 1) for name, item in value.items()}
    if type(value) in (list, tuple, range):
        return [_plain(item, f"{key}.{index}", depth + 1) for index, item in enumerate(value)]
    if type(value) in (np.ndarray, np.memmap):
        if value.dtype.kind not in "fiub":
            complaint = f"is an array of {value.dtype}, not of real numbers or booleans."
            raise BadKey(key, f"{complaint} Give a list of numbers or of text.")
        if value.dtype.kind == "u":
            _plain(value.max(initial=0), key, depth)
        return value
    if type(value) is int and not -LARGEST_WHOLE - 1 <= value <= LARGEST_WHOLE:
        raise BadKey(key, "has a whole number beyond 64 bits. Give it as a float, or as text.")
    if value is None or type(value) in (bool, int, float, str):
        return value
    as_text = isinstance(value, os.PathLike) or hasattr(value, "isoformat")
    raise BadKey(
        key,
        f"is of type {type(value).__name__}, but parameters are numbers, text, booleans, lists, "
        f"tables and numpy arrays. {'Give it as text, in quotes.' if as_text else ELSEWHERE}",
    )

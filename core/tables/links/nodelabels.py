"""Which node a cell of a file means: by its id, or by its name."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from dualcast.core.arrays import Ints
from dualcast.core.errors import InputError
from dualcast.core.tables.table import Table

ID = re.compile(r"(?:node[ _-]?)?([0-9]{1,9})(?:[.,]0{1,2})?")


class UnknownNode(InputError):
    def __init__(self, label: str, complaint: str) -> None:
        super().__init__(f"'{label[:40]}' {complaint}")
        self.label = label


def identify(labels: Iterable[str], names: Sequence[str]) -> dict[str, int]:
    """Each label's node. Names may be numbers too, so a file is read in one way if it can be."""
    named: dict[str, list[int]] = {}
    for node, name in enumerate(names):
        named.setdefault(_folded(name), []).append(node)
    by_name = {label: named.get(_folded(label), []) for label in labels}
    by_id = {label: _as_id(label, len(names)) for label in by_name}
    whole = [way for way in (by_name, by_id) if all(way.values())]
    nodes = {}
    for label in by_name:
        meant = sorted({node for way in whole or (by_name, by_id) for node in way[label]})
        if len(meant) > 1:
            one, other = (f"node {node} ('{names[node]}')" for node in meant[:2])
            mend = f"Write each node as its id after the word, as in 'node {meant[0]}'."
            raise UnknownNode(label, f"could be {one} or {other}. {mend}")
        if not meant:
            raise UnknownNode(label, f"is not a node. {_how_to_name(label, names)}")
        nodes[label] = meant[0]
    return nodes


def nodes_in(table: Table, labels: list[str], rows: Ints, names: Sequence[str]) -> Ints:
    """`identify`, for labels from these rows of a table."""
    try:
        nodes = identify(labels, names)
    except UnknownNode as error:
        raise table.error(rows[labels.index(error.label)], str(error)) from None
    return np.array([nodes[label] for label in labels], dtype=np.int64)


def _folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def _as_id(label: str, nodes: int) -> list[int]:
    match = ID.fullmatch(_folded(label))
    return [int(match[1])] if match and int(match[1]) < nodes else []


def _how_to_name(label: str, names: Sequence[str]) -> str:
    spelt = {_folded(name): name for name in names}
    near = difflib.get_close_matches(_folded(label), spelt, 1)
    if near and not ID.fullmatch(_folded(label)):
        return f"Did you mean '{spelt[near[0]]}'?"
    return f"Give an id from 0 to {len(names) - 1}, or a name such as '{names[0]}'."

"""Which node a cell of a file means: by its id, or by its name."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from dualcast.core.arrays import Ints
from dualcast.core.tables.table import Table

ID = re.compile(r"(?:node[ _-]?)?([0-9]{1,9})(?:[.,]0{1,2})?")


def identify(labels: Iterable[str], names: Sequence[str]) -> dict[str, list[int]]:
    """The nodes that each label may mean. Names may be numbers, so one way for all comes first."""
    named: dict[str, list[int]] = {}
    for node, name in enumerate(names):
        named.setdefault(_folded(name), []).append(node)
    by_name = {label: named.get(_folded(label), []) for label in labels}
    by_id = {label: _as_id(label, len(names)) for label in by_name}
    whole = [way for way in (by_name, by_id) if all(way.values())]
    ways = whole or [by_name, by_id]
    return {label: sorted({node for way in ways for node in way[label]}) for label in by_name}


def are_nodes(labels: list[str], names: Sequence[str]) -> bool:
    found = identify(labels, names).values()
    return len({meant[0] for meant in found if len(meant) == 1}) == len(labels)


def nodes_in(table: Table, labels: list[str], rows: Ints, names: Sequence[str]) -> Ints:
    """The node of each label, from these rows of a table."""
    for label, meant in (nodes := identify(labels, names)).items():
        if len(meant) != 1:
            either = " or ".join(f"node {node} ('{names[node]}')" for node in meant[:2])
            mend = "Write each node as its id after the word, as in 'node 0'."
            why = f"could be {either}. {mend}" if meant else f"is not a node. {_hint(label, names)}"
            raise table.error(rows[labels.index(label)], f"'{label[:40]}' {why}")
    return np.array([nodes[label][0] for label in labels], dtype=np.int64)


def _folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def _as_id(label: str, nodes: int) -> list[int]:
    match = ID.fullmatch(_folded(label))
    return [int(match[1])] if match and int(match[1]) < nodes else []


def _hint(label: str, names: Sequence[str]) -> str:
    spelt = {_folded(name): name for name in names}
    near = difflib.get_close_matches(_folded(label), spelt, 1)
    if near and not ID.fullmatch(_folded(label)):
        return f"Did you mean '{spelt[near[0]]}'?"
    return f"Give an id from 0 to {len(names) - 1}, or a name such as '{names[0]}'."

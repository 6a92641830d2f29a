"""Which process held each node in each round of a private run, and so whose record counts.

A round that was played but not recorded is played again after a stop, perhaps on another host.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from dualcast.core.packing import unpack
from dualcast.core.record.access import intact, read_rows
from dualcast.core.record.format import FILE

PREFIX = "holders-"


def holders_state(t: int, leases: Iterable[tuple[int, bytes]]) -> dict[str, Any]:
    """The record's state for these nodes, with their processes' tokens, from round t on."""
    held = defaultdict(list)
    for node, token in leases:
        held[token].append(node)
    return {f"{PREFIX}{t}": list(held.items())}


class Holders:
    def __init__(self, folder: Path) -> None:
        path, query = folder / FILE, "SELECT key, value FROM state WHERE key LIKE ?"
        self._changes: dict[int, list[tuple[int, bytes]]] = defaultdict(list)
        with intact(path):
            rows = read_rows(path, query, f"{PREFIX}%")
            for t, value in sorted((int(key.removeprefix(PREFIX)), value) for key, value in rows):
                for token, nodes in unpack(value):
                    for changes in map(self._changes.__getitem__, nodes):
                        if not changes or changes[-1][1] != token:
                            changes.append((t, token))

    def changes(self, node: int) -> list[tuple[int, bytes]]:
        """Each of its processes in turn: the first round, and the token."""
        return self._changes[node]

    def at(self, node: int, t: int) -> bytes | None:
        """None in the rounds of a release that did not note it."""
        changes = self._changes[node]
        before = bisect_right(changes, t, key=lambda change: change[0])
        return changes[before - 1][1] if before else None

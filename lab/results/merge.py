"""Bringing the nodes' private records into the broker's."""

import os
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from dualcast.core.errors import InputError, name_nodes
from dualcast.core.logs import log
from dualcast.core.record.access import intact
from dualcast.core.record.format import Round, orphans_among
from dualcast.core.record.layout import Layout
from dualcast.core.record.private import (
    Holders,
    Kept,
    file_name,
    read_about,
    read_heard,
    read_private,
)
from dualcast.core.record.reader import Record
from dualcast.core.record.writer import RecordWriter

CHUNK = 500  # rounds held in memory at once
Copies = list[tuple[Path, dict[int, Kept]]]  # some rounds from each of a node's files


def merge(folder: Path, places: Sequence[Path]) -> None:
    """`places` are the nodes' files, or folders that hold them; the run folder is searched too."""
    record = Record(folder)
    if not record.scenario.private:
        raise InputError(f"The run in {folder} is not private, so there is nothing to merge.")
    if record.get("status") == "running" or record.layout is None:
        raise InputError(
            f"The run in {folder} has not ended, or has no rounds. "
            "Let it finish; if its broker was killed, start that again with --resume and stop it."
        )
    files, holders = _find(record, [folder, *places]), Holders(folder)
    firsts = (_first_to_count(copies, holders.changes(node)) for node, copies in enumerate(files))
    domains, bounds = zip(*map(read_about, firsts), strict=True)
    layout = replace(record.layout, domains=domains, bounds=bounds)
    with RecordWriter(folder) as writer:
        for first in range(1, record.length + 1, CHUNK):
            last = min(first + CHUNK - 1, record.length)
            kept = [[(path, read_private(path, first, last)) for path in each] for each in files]
            writer.fill_in(
                [
                    _filled(each, kept, holders, layout)
                    for each in record.rounds(first, last)
                    if each.entries is None
                ]
            )
        writer.describe(layout=asdict(layout))


def _find(record: Record, places: Sequence[Path]) -> list[list[Path]]:
    """Each node's files, the newest last. One that moved to another host has several."""
    found: list[Path] = []
    closed: list[OSError] = []
    for place in places:
        with intact(place):
            if not place.exists():
                raise InputError(
                    f"There is no {place}. Name the nodes' records, or folders of them."
                )
        found.append(place)
        for folder, _, within in os.walk(place, onerror=closed.append):
            found += (Path(folder, name) for name in within)
    names = [file_name(record.get("id"), node) for node in range(len(record.problem.names))]
    files = [sorted({f for f in found if f.name == name}, key=_changed_at) for name in names]
    if missing := [node for node, copies in enumerate(files) if not copies]:
        if denied := [error.filename for error in closed if isinstance(error, PermissionError)]:
            raise InputError(
                f"There is no record of {name_nodes(missing)}, and {denied[0]} cannot be read: "
                "permission denied. Ask its owner for access."
            )
        raise InputError(
            f"There is no record of {name_nodes(missing)}. Copy {names[missing[0]]}, and the like, "
            f"from the nodes' --out folders into {record.folder}."
        )
    return files


def _changed_at(path: Path) -> float:
    with intact(path):
        return path.stat().st_mtime


def _first_to_count(copies: list[Path], changes: list[tuple[int, bytes]]) -> Path:
    """A process that was refused for its plant leaves a file too, with that plant's domain."""
    for t, token in changes if copies[1:] else ():
        for path in copies:
            if any(row.token == token for row in read_private(path, t, t).values()):
                return path
    return copies[0]


def _counted(node: int, t: int, copies: Copies, token: bytes | None) -> tuple[Path, Kept]:
    """The round as played by the process that the broker heard. Empty if no file has it."""
    played = [(path, rows[t]) for path, rows in copies if t in rows]
    counted = [(path, row) for path, row in played if token in (None, row.token)]
    if played and not counted:
        raise InputError(
            f"{played[0][0]} has round {t} of node {node}, but from a process whose round did not "
            "count. Name that node's records from every host on which it ran."
        )
    if not counted:
        return Path(), Kept(b"", b"")
    newest, row = counted[-1]
    if any(other != row for _, other in counted):
        log.warning(
            "The records of node %d differ in round %d, and the run's own does not say which "
            "counted. The newest file is taken, %s. Check with `dualcast replay`.",
            *(node, t, newest),
        )
    return newest, row


def _filled(played: Round, kept: list[Copies], holders: Holders, layout: Layout) -> Round:
    entries, tapes, paths = {}, {}, {}
    for node in np.flatnonzero(played.live).tolist():
        paths[node], row = _counted(node, played.t, kept[node], holders.at(node, played.t))
        entries[node], tape, _ = row
        if len(entries[node]) != layout.sent_size(node):
            raise InputError(
                f"The record of node {node} lacks round {played.t}. Copy it again once that node "
                "has ended, along with any -wal file beside it."
            )
        if tape:
            tapes[node] = tape
    sent = np.array(list(entries), dtype=np.int64), b"".join(entries.values())
    heard = (read_heard(path, played.t) for path in paths.values())
    orphans = orphans_among(heard, played.stale, played.live)
    return played._replace(entries=layout.joined(*sent, played.live), tapes=tapes, orphans=orphans)

"""Bringing the nodes' private records into the broker's."""

import os
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from dualcast.core.errors import InputError, name_nodes
from dualcast.core.record.access import intact
from dualcast.core.record.format import Round
from dualcast.core.record.layout import Layout
from dualcast.core.record.private import file_name, read_about, read_private
from dualcast.core.record.reader import Record
from dualcast.core.record.writer import RecordWriter

CHUNK = 500  # rounds held in memory at once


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
    files = _find(record, [folder, *places])
    domains, bounds = zip(*(read_about(copies[0]) for copies in files), strict=True)
    layout = replace(record.layout, domains=domains, bounds=bounds)
    with RecordWriter(folder) as writer:
        for first in range(1, record.length + 1, CHUNK):
            last = min(first + CHUNK - 1, record.length)
            kept = [
                {t: row for path in copies for t, row in read_private(path, first, last).items()}
                for copies in files
            ]
            writer.fill_in(
                [
                    _filled(each, kept, layout)
                    for each in record.rounds(first, last)
                    if each.entries is None
                ]
            )
        writer.describe(layout=asdict(layout))


def _find(record: Record, places: Sequence[Path]) -> list[list[Path]]:
    """Each node's files. One that moved to another host has several."""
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


def _filled(played: Round, kept: list[dict[int, tuple[bytes, bytes]]], layout: Layout) -> Round:
    entries, tapes = {}, {}
    for node in np.flatnonzero(played.live).tolist():
        entries[node], tape = kept[node].get(played.t, (b"", b""))
        if len(entries[node]) != layout.sent_size(node):
            raise InputError(
                f"The record of node {node} lacks round {played.t}. Copy it again once that node "
                "has ended, along with any -wal file beside it."
            )
        if tape:
            tapes[node] = tape
    sent = np.array(list(entries), dtype=np.int64), b"".join(entries.values())
    return played._replace(entries=layout.joined([sent], played.live), tapes=tapes)

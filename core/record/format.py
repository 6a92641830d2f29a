"""The tables of run.db, and one round as a row. docs/record.md describes them."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.core.model.plan import link_keys
from dualcast.core.packing import pack, unpack

FORMAT = 2
FILE = "run.db"
TABLES = """
CREATE TABLE meta (key TEXT PRIMARY KEY, value BLOB NOT NULL);
CREATE TABLE state (key TEXT PRIMARY KEY, value BLOB NOT NULL);
CREATE TABLE rounds (
    t INTEGER PRIMARY KEY, seconds REAL, barrier_seconds REAL, late INTEGER, dropped INTEGER,
    overrun INTEGER, share REAL, members BLOB, joined BLOB, live BLOB, missed BLOB, tapes BLOB,
    entries BLOB, stale BLOB, orphans BLOB, received BLOB
);
CREATE TABLE events (round INTEGER, kind TEXT, node INTEGER, text TEXT);
"""
FROM_FORMAT_1 = f"""
ALTER TABLE rounds ADD COLUMN stale BLOB;
ALTER TABLE rounds ADD COLUMN orphans BLOB;
ALTER TABLE rounds ADD COLUMN received BLOB;
PRAGMA user_version = {FORMAT};
"""
NO_MISSES, NONE_STALE = np.empty((0, 2), dtype=np.int64), np.empty((0, 3), dtype=np.int64)


class Round(NamedTuple):
    t: int
    seconds: float  # from the end of the round before
    barrier_seconds: float  # from the first arrival to the last
    late: int  # messages that came too late to be used
    dropped: int  # messages that were malformed, repeated or not allowed
    overrun: bool
    share: float
    members: Bools  # the nodes that the round's graph was drawn over
    joined: Bools  # the members that began afresh with this round
    live: Bools  # the members that finished the round
    missed: Ints  # (k, 2): the source and target of each message that did not count in it
    tapes: dict[int, bytes]  # the projections that users' own domains gave; see docs/record.md
    entries: Floats | None  # as `Layout` says; None while the nodes keep them private
    stale: Ints = NONE_STALE  # (k, 3): source, target and age of each missed message used now
    orphans: bytes = b""  # with lookahead: the payloads of those whose source is not live
    received: tuple[bytes, ...] = ()  # the environment's value for each node, packed


def stale_order(stale: Ints) -> Ints:
    """That of `Round.stale`: by target, then the oldest first, then by source."""
    return np.lexsort((stale[:, 0], -stale[:, 2], stale[:, 1]))


def orphans_among(heard: Iterable[Sequence[bytes]], stale: Ints, live: Bools) -> bytes:
    """`Round.orphans`, from the `Arrive.heard` of their receivers."""
    sources, targets, ages = stale[~live[stale[:, 0]]].T
    found = dict.fromkeys(
        zip(link_keys(sources, targets).tolist(), ages.tolist(), strict=True), b""
    )
    for keys, their_ages, payloads in filter(None, heard if found else ()):
        numbers = memoryview(keys).cast("q"), memoryview(their_ages).cast("q")
        size = 8 * len(payloads) // max(len(keys), 8)
        for k, message in enumerate(zip(*numbers, strict=True)):
            if message in found:
                found[message] = payloads[k * size : (k + 1) * size]
    return b"".join(found.values())


def to_row(record: Round) -> tuple[Any, ...]:
    masks = (np.packbits(mask).tobytes() for mask in (record.members, record.joined, record.live))
    return (
        *record[:7],
        *masks,
        record.missed.astype("<i4").tobytes(),
        pack(list(record.tapes.items())) if record.tapes else None,
        None if record.entries is None else record.entries.tobytes(),
        record.stale.astype("<i4").tobytes() or None,
        record.orphans or None,
        pack(record.received) if record.received else None,
    )


def from_row(row: tuple[Any, ...], nodes: int) -> Round:
    t, seconds, barrier, late, dropped, overrun, share, *masks, missed, tapes, entries = row[:13]
    stale, orphans, received = (*row[13:], None, None, None)[:3]
    members, joined, live = (
        np.unpackbits(np.frombuffer(mask, np.uint8), count=nodes).view(np.bool_) for mask in masks
    )
    return Round(
        t,
        seconds,
        barrier,
        late,
        dropped,
        bool(overrun),
        share,
        members,
        joined,
        live,
        np.frombuffer(missed, "<i4").reshape(-1, 2).astype(np.int64),
        dict(unpack(tapes)) if tapes else {},
        None if entries is None else np.frombuffer(entries),
        np.frombuffer(stale or b"", "<i4").reshape(-1, 3).astype(np.int64),
        orphans or b"",
        tuple(unpack(received)) if received else (),
    )

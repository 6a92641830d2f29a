"""Measured latencies, from a table of links or a square matrix."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile
from pathlib import Path

import numpy as np

from dualcast.core.arrays import Floats, Ints
from dualcast.core.errors import InputError
from dualcast.core.model.faults import LONGEST, pack_latencies
from dualcast.core.tables.links.matrix import NoMatrix, read_matrix
from dualcast.core.tables.links.nodelabels import nodes_in
from dualcast.core.tables.table import BRACKETED, HEAD_ROWS, Table, plain, read_table, table_text

ENDS = {
    "source": ("source", "from", "src", "sender", "origin", "source node", "from node"),
    "target": ("target", "to", "dst", "receiver", "destination", "dest", "target node", "to node"),
}
SECONDS = {"seconds": 1.0, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9}
SPELLINGS = {
    "seconds": ("s", "sec", "secs", "second", "seconds"),
    "ms": ("ms", "msec", "msecs", "millis", "millisecond", "milliseconds"),
    "µs": ("μs", "us", "usec", "μsec", "micros", "microsecond", "microseconds"),
    "ns": ("ns", "nsec", "nanosecond", "nanoseconds"),
}
UNITS = {word: unit for unit, words in SPELLINGS.items() for word in words}
DELAY = {"delay", "delays", "latency", "latencies", "owd"}
ROUND_TRIP = {"rtt", "rtts", "ping", "round", "trip", "roundtrip"}
FILLERS = {"one", "way", "oneway", "in", "mean", "avg", "average", "median", "link", "time"}
EXPECTED = [*ENDS["source"], *ENDS["target"], *DELAY, "seconds", "ms", "rtt", "jitter"]
LONGEST_UNSTATED = 5.0  # a larger number with no unit is more likely in milliseconds
SHAPES = (
    "Give it the header source,target,ms, or make it a square matrix: with the nodes along its "
    "first row and column, or with all {nodes} in order and a diagonal that is blank or 0."
)


@dataclass
class _Links:
    """What either shape comes to, still in the file's units."""

    sources: Ints
    targets: Ints
    lines: Ints  # of the file
    delays: Floats
    heading: str  # the text that says what the delays are
    title: str
    shape: str
    how_to_state: str  # the mend for a missing unit
    jitters: Floats | None = None
    jitter_heading: str = ""
    symmetric: bool = False
    notes: list[str] = field(default_factory=list)


def read_latencies(path: Path, names: Sequence[str]) -> bytes:
    """The file as `unpack_latencies` takes it."""
    _, text, _ = table_text(path)
    listed = any(map(_is_header, text.split("\n", HEAD_ROWS)[:HEAD_ROWS]))
    found = (_listed if listed else _matrix)(path, text, names)
    unit = _unit(path, found.heading) or _unit_in_title(found.title) or _unstated(path, found)
    jitters = np.full(len(found.delays), np.nan) if found.jitters is None else found.jitters
    jitter_unit = _unit(path, found.jitter_heading) or unit
    times = np.array([found.delays * SECONDS[unit], jitters * SECONDS[jitter_unit]])
    for kind, place in np.argwhere((times < 0) | (times > LONGEST)):
        what = f"a {('delay', 'jitter')[kind]} of {times[kind, place]:g} s"
        complaint = f"{what} is not between 0 and {LONGEST:,g} s. Correct it, or its unit."
        raise InputError(f"{path}, line {found.lines[place]}: {complaint}")
    reading = f"{found.shape}, in {unit}"
    if found.jitters is not None:
        reading += f", with jitter in {jitter_unit}"
    if ROUND_TRIP & set(_words(found.heading)):
        times, found.symmetric = times / 2, True
        found.notes.append("holds round trips, so each way takes half of each figure")
    elif {"rtt", "ping", "roundtrip", "trip"} & set(_words(f"{found.title} {path.stem}")):
        found.notes.append(f"is read as one-way delays. To halve them, head them 'rtt ({unit})'")
    links, times = _each_once(path, found, times, names)
    notes = [f"{path.name} {note}." for note in found.notes]
    return pack_latencies(len(names), links, times, reading, notes)


def _is_header(line: str) -> bool:
    """Of a table: it names both ends. A matrix may have 'from/to' in its corner."""
    cells = re.split("[,;\t|]", line)
    if len(cells) == 1:  # only the first two words, as a title may say "from A to B"
        cells = line.lstrip("# ").split()[:2]
    named = set(map(plain, cells))
    return all(named & set(map(plain, aliases)) for aliases in ENDS.values())


def _listed(path: Path, text: str, names: Sequence[str]) -> _Links:
    table = _with_unit_row(read_table(path, EXPECTED))
    source, target = (table.find(*aliases) for aliases in ENDS.values())
    if not (source and target):
        raise InputError(f"{path} has no columns of nodes. {SHAPES.format(nodes=len(names))}")
    others = [header for header in table.headers if header not in (source, target)]
    if not (column := _delay_column(table, others)):
        raise InputError(f"{table.path} has no column of delays. Call it 'seconds' or 'ms'.")
    jitter = _column(table, others, {"jitter"}, {"jitter"})
    rows = np.arange(len(table))
    ends = nodes_in(table, table.texts(source) + table.texts(target), np.tile(rows, 2), names)
    mend = "Say which in the header, as in 'delay (ms)' or 'seconds'"
    sources, targets = ends.reshape(2, -1)
    above = text.split("\n", table.lines[0] - 1)[:-1]
    title = " ".join(takewhile(lambda line: not _is_header(line), above))
    lines, delays = np.array(table.lines), table.numbers(column)
    found = _Links(sources, targets, lines, delays, column, title, "a table", mend)
    if jitter:
        found.jitters, found.jitter_heading = table.numbers(jitter, np.nan), jitter
    if unread := [f"'{header}'" for header in others if header not in (column, jitter)]:
        found.notes.append(f"has its delays under '{column}'; not read: {', '.join(unread)}")
    return found


def _with_unit_row(table: Table) -> Table:
    """`read_table` takes a row of units into the headers, but knows times only in brackets."""
    units = table.rows[0]
    if not all(cell in UNITS for cell in units if cell) or len(table) == 1:
        return table
    pairs = zip(table.headers, units, strict=True)
    headers = [f"{header} ({unit})" if unit else header for header, unit in pairs]
    return replace(table.select(range(1, len(table))), headers=headers)


def _delay_column(table: Table, headers: list[str]) -> str | None:
    return (
        _column(table, headers, DELAY, DELAY)
        or _column(table, headers, set(UNITS), set())
        or _column(table, headers, ROUND_TRIP, ROUND_TRIP | DELAY)
    )


def _column(table: Table, headers: list[str], needed: set[str], allowed: set[str]) -> str | None:
    """The header that has one of the `needed` words, and says nothing that is not understood."""
    known = allowed | FILLERS | set(UNITS)
    words = {header: set(_words(BRACKETED.sub("", header))) for header in headers}
    found = [header for header in headers if needed & words[header] and words[header] <= known]
    if len(found) > 1:
        raise InputError(
            f"{table.path}: the columns '{found[0]}' and '{found[1]}' could be the same thing. "
            "Remove one."
        )
    return found[0] if found else None


def _matrix(path: Path, text: str, names: Sequence[str]) -> _Links:
    try:
        matrix = read_matrix(path, text, names)
    except NoMatrix as error:
        raise InputError(f"{error} {SHAPES.format(nodes=len(names))}") from None
    between = matrix.rows[:, None] != matrix.columns
    i, j = np.nonzero(between & ~np.isnan(matrix.values))
    mend = "Say which in its corner cell, or in a first line such as '# ms' or '# seconds'"
    ends, delays = (matrix.rows[i], matrix.columns[j]), matrix.values[i, j]
    shape = "a matrix from rows to columns"
    found = _Links(*ends, matrix.lines[i], delays, matrix.heading, matrix.title, shape, mend)
    if (matrix.rows == matrix.columns).all():
        if (i < j).all() or (i > j).all():
            found.shape, found.symmetric = "a triangular matrix, the same both ways", True
            between = np.triu(between)
        elif delays[i < j].any() != delays[i > j].any():
            found.notes.append("has only zeros in one triangle. Leave it blank to mirror the other")
    if blank := between.sum() - len(i):
        found.notes.append(f"has no number for {blank:,} link(s), which take the fault's seconds")
    return found


def _each_once(
    path: Path, found: _Links, times: Floats, names: Sequence[str]
) -> tuple[Ints, Floats]:
    """The links between two nodes, and their times. A repeat must agree with the first."""
    nodes, between = len(names), np.flatnonzero(found.sources != found.targets)
    if not len(between):
        raise InputError(f"{path} has no delay between two nodes. Add one.")
    listed = (found.sources * nodes + found.targets)[between]
    links, first, each = np.unique(listed, return_index=True, return_inverse=True)
    kept = between[first]
    agree = np.isclose(times[:, between], times[:, kept[each]], 0, 0, equal_nan=True).all(axis=0)
    for place, earlier in zip(between[~agree], kept[each][~agree], strict=True):
        link = f"'{names[found.sources[place]]}' to '{names[found.targets[place]]}'"
        complaint = f"{link} has another time in line {found.lines[earlier]}. Keep one."
        raise InputError(f"{path}, line {found.lines[place]}: {complaint}")
    times, back = times[:, kept], links % nodes * nodes + links // nodes
    lone = ~np.isin(back, links)
    if found.symmetric:
        return np.append(links, back[lone]), np.hstack((times, times[:, lone]))
    if lone.any():
        source, target = divmod(int(links[lone][0]), nodes)
        found.notes.append(
            f"gives {lone.sum():,} link(s) one way only, such as '{names[source]}' to "
            f"'{names[target]}'. The way back takes the fault's own seconds, unless you list it"
        )
    return links, times


def _words(text: str) -> list[str]:
    """'oneWay_ms' has three."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", text))
    return re.findall(r"[^\W_]+", spaced.casefold())


def _unit(path: Path, heading: str) -> str | None:
    units = {UNITS[word] for word in _words(heading) if word in UNITS}
    if len(units) > 1:
        raise InputError(f"{path} mixes {' and '.join(sorted(units))}. Use one unit.")
    for inner in () if units else BRACKETED.findall(heading):
        if not (DELAY | ROUND_TRIP | FILLERS).issuperset(_words(inner)):
            raise InputError(f"{path}: '{inner}' is not a known unit. Use s, ms, µs or ns.")
    return units.pop() if units else None


def _unit_in_title(title: str) -> str | None:
    """In prose, 's' and 'us' are other words."""
    units = {UNITS[word] for word in _words(title) if word in UNITS.keys() - {"s", "us", "second"}}
    units |= {UNITS[inner] for inner in BRACKETED.findall(title) if inner in UNITS}
    return units.pop() if len(units) == 1 else None


def _unstated(path: Path, found: _Links) -> str:
    if (longest := found.delays.max(initial=0)) > LONGEST_UNSTATED:
        raise InputError(
            f"{path} states no unit, and {longest:g} could be seconds or milliseconds. "
            f"{found.how_to_state}."
        )
    found.notes.append(f"states no unit, and is read as seconds. {found.how_to_state}")
    return "seconds"

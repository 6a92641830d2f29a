"""Measured latencies, from a table of links or a square matrix."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dualcast.core.arrays import Floats, Ints
from dualcast.core.errors import InputError
from dualcast.core.model.faults import LONGEST, pack_latencies
from dualcast.core.tables.cells import table_text
from dualcast.core.tables.layout import HEAD_ROWS, read_table
from dualcast.core.tables.links.matrix import SHAPES, Timings, read_matrix
from dualcast.core.tables.links.nodelabels import nodes_in
from dualcast.core.tables.table import Table
from dualcast.core.tables.words import BRACKETED, plain, words

SOURCES = ("source", "from", "src", "sender", "origin", "source node", "from node")
TARGETS = ("target", "to", "dst", "receiver", "destination", "dest", "target node", "to node")
SPELLINGS = {
    ("seconds", 1.0): "s sec secs second seconds",
    ("ms", 1e-3): "ms msec msecs millis millisecond milliseconds",
    ("µs", 1e-6): "μs us usec μsec micros microsecond microseconds",
    ("ns", 1e-9): "ns nsec nanosecond nanoseconds",
}
SECONDS = dict(SPELLINGS.keys())
UNITS = {word: unit for (unit, _), each in SPELLINGS.items() for word in each.split()}
DELAY = {"delay", "delays", "latency", "latencies", "owd"}
ROUND_TRIP = {"rtt", "rtts", "ping", "round", "trip", "roundtrip"}
FILLERS = {"one", "way", "oneway", "in", "mean", "avg", "average", "median", "link", "time"}
EXPECTED = [*SOURCES, *TARGETS, *DELAY, "seconds", "ms", "rtt", "jitter"]
LONGEST_UNSTATED = 5.0  # a larger number with no unit is more likely in milliseconds


def read_latencies(path: Path, names: Sequence[str]) -> bytes:
    """The file as `unpack_latencies` takes it."""
    _, text, _ = table_text(path)
    listed = any(map(_is_header, text.split("\n", HEAD_ROWS)[:HEAD_ROWS]))
    found = _listed(path, names) if listed else read_matrix(path, text, names)
    unit = _unit(path, found.heading) or _unit_in_title(found.title) or _unstated(path, found)
    jitter_unit = _unit(path, found.jitter) or unit
    times = np.array([found.delays * SECONDS[unit], found.jitters * SECONDS[jitter_unit]])
    for kind, place in np.argwhere((times < 0) | (times > LONGEST)):
        what = f"a {('delay', 'jitter')[kind]} of {times[kind, place]:g} s"
        complaint = f"{what} is not between 0 and {LONGEST:,g} s. Correct it, or its unit."
        raise InputError(f"{path}, line {found.lines[place]}: {complaint}")
    reading = f"{found.shape}, in {unit}" + f", with jitter in {jitter_unit}" * bool(found.jitter)
    if ROUND_TRIP & set(words(found.heading)):
        times, found.symmetric = times / 2, True
        found.notes.append("holds round trips, so each way takes half of each figure")
    elif {"rtt", "ping", "roundtrip", "trip"} & set(words(f"{found.title} {path.stem}")):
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
    return all(named & set(map(plain, aliases)) for aliases in (SOURCES, TARGETS))


def _listed(path: Path, names: Sequence[str]) -> Timings:
    table = read_table(path, EXPECTED)
    source, target = (table.need(SHAPES.format(len(names)), *x) for x in (SOURCES, TARGETS))
    others = [header for header in table.headers if header not in (source, target)]
    ways = [(DELAY, DELAY), (set(UNITS), set()), (ROUND_TRIP, ROUND_TRIP | DELAY)]
    if not (column := next(filter(None, (_column(table, others, *way) for way in ways)), None)):
        raise InputError(f"{table.path} has no column of delays. Call it 'seconds' or 'ms'.")
    jitter = _column(table, others, {"jitter"}, {"jitter"})
    rows = np.arange(len(table))
    ends = nodes_in(table, table.texts(source) + table.texts(target), np.tile(rows, 2), names)
    title, lines = " ".join(map(" ".join, table.remarks)), np.array(table.lines)
    delays, jitters = table.numbers(column), table.numbers(jitter, np.nan)
    sources, targets = ends.reshape(2, -1)
    found = Timings(
        sources, targets, lines, delays, column, title, "a table", jitters, jitter or ""
    )
    if unread := [f"'{header}'" for header in others if header not in (column, jitter)]:
        found.notes.append(f"has its delays under '{column}'; not read: {', '.join(unread)}")
    return found


def _column(table: Table, headers: list[str], needed: set[str], allowed: set[str]) -> str | None:
    """The header that has one of the `needed` words, and says nothing that is not understood."""
    known = allowed | FILLERS | set(UNITS)
    own = {header: set(words(BRACKETED.sub("", header))) for header in headers}
    found = [header for header in headers if needed & own[header] and own[header] <= known]
    if len(found) > 1:
        complaint = f"the columns '{found[0]}' and '{found[1]}' could be the same thing."
        raise InputError(f"{table.path}: {complaint} Remove one.")
    return found[0] if found else None


def _each_once(
    path: Path, found: Timings, times: Floats, names: Sequence[str]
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


def _unit(path: Path, heading: str) -> str | None:
    units = {UNITS[word] for word in words(heading) if word in UNITS}
    if len(units) > 1:
        raise InputError(f"{path} mixes {' and '.join(sorted(units))}. Use one unit.")
    for inner in () if units else BRACKETED.findall(heading):
        if not (DELAY | ROUND_TRIP | FILLERS).issuperset(words(inner)):
            raise InputError(f"{path}: '{inner}' is not a known unit. Use s, ms, µs or ns.")
    return units.pop() if units else None


def _unit_in_title(title: str) -> str | None:
    """In prose, 's' and 'us' are other words."""
    units = {UNITS[word] for word in words(title) if word in UNITS.keys() - {"s", "us", "second"}}
    units |= {UNITS[inner] for inner in BRACKETED.findall(title) if inner in UNITS}
    return units.pop() if len(units) == 1 else None


def _unstated(path: Path, found: Timings) -> str:
    mend = "Say which in the header, as in 'delay (ms)', or in a first line such as '# seconds'"
    if (longest := found.delays.max(initial=0)) > LONGEST_UNSTATED:
        doubt = f"{longest:g} could be seconds or milliseconds"
        raise InputError(f"{path} states no unit, and {doubt}. {mend}.")
    found.notes.append(f"states no unit, and is read as seconds. {mend}")
    return "seconds"

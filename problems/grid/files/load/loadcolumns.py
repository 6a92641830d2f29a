"""Which columns of a file make up the load.

A column is used only on evidence that it is active power or energy, and several are added only on
evidence that they are parts of one whole. Anything else is a question.
"""

import contextlib
import json
from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.errors import BadKey, InputError, suggest
from dualcast.core.tables.quantities import measure_of
from dualcast.core.tables.time.series import Column
from dualcast.core.tables.words import plain, roles_in
from dualcast.problems.grid.files.load.powerseries import POWERS, PowerSeries, listing
from dualcast.problems.grid.files.load.roles import RIVAL, TELLING, WHOLE, Roles, column_roles

KEY = "problem.load_columns"
SAME, EXACT = 0.01, 2e-4  # as shares: of a total to its parts' sum; of a subtotal
ALIKE = 0.7  # two measures of one demand are nearer than this ratio
SAMPLE, MOST_SEARCHED = 400, 12


class _Doubt(Exception):
    """Why some columns do not give the load."""


def named_columns(series: PowerSeries, names: Sequence[str]) -> list[Column]:
    """Those of `problem.load_columns`. With a row for each zone, it names zones and one column."""
    headers, zones = list[str](), list[str]()
    for name in names:
        exact = name if name in series.table.headers else None
        header = exact or series.table.find(name) if name not in series.zones else None
        if not (found := [header] if header else _zones_named(series, name)):
            complaint = f"but {series.path} has no such column{' or zone' * bool(series.key)}."
            hint = suggest(name, [*series.zones, *series.headers])
            raise BadKey(KEY, f"names '{name}', {complaint} {hint}")
        if set(found) & {*headers, *zones}:
            raise BadKey(KEY, f"names '{name}' twice. Name it once.")
        (headers if header else zones).extend(found)
    columns = list(map(Column, headers))
    for column, own in column_roles(series, columns).items():
        if series.unit(column) and (column.header not in series.headers or "never" in own):
            mend = "If it is, put its unit in the header, as in 'load (MW)'."
            raise BadKey(KEY, f"names '{column.name}', which is no active power or energy. {mend}")
    if series.key:
        headers = headers or [_measure(series)]
        zones = zones or [column.zone for column in _choose(series, series.columns(headers[0]))]
        columns = [Column(header, zone) for header in headers for zone in zones]
    roles = column_roles(series, columns)
    for column in columns:
        if "never" in roles[column] or (roles[column] & WHOLE and _total(series, roles) == column):
            raise BadKey(KEY, f"names '{column.name}', which is no part of the load. Leave it out.")
    return columns


def found_columns(
    series: PowerSeries, is_unit: Callable[[str], bool], is_bus: Callable[[str], bool]
) -> list[Column]:
    columns = series.columns(_measure(series) if series.key else None)
    if len(columns) > 1 and not (columns := [c for c in columns if not is_unit(c.name)]):
        raise InputError(f"{series.path} has only units' columns. Add one headed 'load'.")
    buses = [c for c in columns if is_bus(c.name) and measure_of(c.name).form in (*POWERS, "", "?")]
    if not buses:
        return _choose(series, columns)
    roles = column_roles(series, columns)
    columns = [c for c in columns if c in buses or "never" not in roles[c]]
    # A total says no more than the buses, if it is theirs.
    parts = [c for c in columns if c in buses or not roles[c] & {"total", "load"}]
    values = _sample(series, parts + [column for column in columns if column not in parts])
    whole = values[: len(parts)].sum(axis=0)
    theirs = all(np.allclose(total, whole, rtol=SAME) for total in values[len(parts) :])
    return parts if theirs else columns


def _measure(series: PowerSeries) -> str:
    """The one column of load, in a file with a row for each zone."""
    first, *more = _choose(series, list(map(Column, series.headers)))
    if more:
        raise InputError(f"{series.path} has several columns for each zone. Name one in {KEY}.")
    return first.header


def _zones_named(series: PowerSeries, name: str) -> list[str]:
    """A zone by its name, or all that have this name in another column."""
    alike = [zone for zone in series.zones if plain(zone) == plain(name)]
    if zones := [name] if name in series.zones else alike:
        return zones
    for header in series.table.headers if series.key else ():
        if header not in series.headers and name in series.table.texts(header):
            return [zone for zone in series.zones if series.cells(header, zone) == {name}]
    return []


def _choose(series: PowerSeries, columns: list[Column]) -> list[Column]:
    roles = column_roles(series, columns)
    pool = {column: own for column, own in roles.items() if not own & {"never", "supply"}}
    beside = any("supply" in own for own in roles.values())
    # A forecast serves only in a file with no actual load, not even an empty column for it.
    actual = {column: own for column, own in pool.items() if "forecast" not in own}
    empty = [roles_in(header) for header in series.table.headers if header not in series.headers]
    if actual or any(own & {"actual", "load"} and own <= TELLING for own in empty):
        pool = actual
    # The only column beside the times and the rows' numbers needs no more evidence.
    others = [column for column, own in roles.items() if "count" not in own]
    if len(others) == 1 and series.unit(others[0]) and (pool or beside):
        return others
    try:
        return _settle(series, pool, beside)
    except _Doubt as why:
        text = f"{series.path} has {listing([repr(column.name) for column in columns])}, and {why}."
    text += f" Name the one that is the load, or all that add up to it, in {KEY}."
    with contextlib.suppress(_Doubt):  # without the other measures of the load, it may be clear
        rest = {column: own for column, own in pool.items() if not own & RIVAL}
        names = [column.name for column in _settle(series, rest, beside, likely=True)]
        text += f" Most likely:\nload_columns = {json.dumps(names, ensure_ascii=False)}"
    raise InputError(text)


def _settle(series: PowerSeries, pool: Roles, beside: bool, likely: bool = False) -> list[Column]:
    """`beside` generation, a total, a place or an unknown name may be generation too."""
    evidence = {"load", "place", "whole", "rival"} if beside else TELLING
    known = {column: own for column, own in pool.items() if own & evidence}
    loads = [c for c, own in known.items() if "load" in own and "derived" not in own]
    bare = [c for c in loads if plain(measure_of(c.name).stem) in ("load", "demand")]
    for lone, part in ((loads, {"place"}), (bare, {"place", "load"})):
        rivals = (own for column, own in known.items() if column not in lone)
        if len(lone) == 1 and not any(own & WHOLE or part <= own for own in rivals):
            return lone
    # A column that says neither what it is nor its unit is no part of those that do.
    stated = known and all(own & {"load", "power"} for own in known.values())
    alone = len(pool) == 1 and not beside
    if stated and len(known) == 1 and (alone or not any(own & RIVAL for own in known.values())):
        return list(known)
    if (known or not beside) and (total := _total(series, pool)):
        return [column for column in pool if column != total] if total.zone else [total]
    if not known:
        raise _Doubt("nothing says that any is a load in MW")
    pool = known if stated else pool
    wholes = [column for column, own in known.items() if own & WHOLE]
    if len(wholes) == 1 and not any(own & RIVAL for own in pool.values()):
        sizes = dict(zip(pool, _sample(series, list(pool)).sum(axis=1), strict=True))
        size, parts = sizes.pop(wholes[0]), likely and all("place" in pool[c] for c in sizes)
        if size * (1 if parts else ALIKE) > max(sizes.values(), default=0):
            return wholes
    _check_parts(series, pool)
    # 'Coal Valley' may be a place, so bare places are not added beside generation.
    needs = [{"load"} if len(pool) > 2 else {"load", "place"}]
    needs += [{"place"}] * (likely or not beside)
    needs += [{"power"}] * (likely and len(pool) > 2 and not beside)
    if not all(any(need <= own for need in needs) for own in pool.values()):
        raise _Doubt("nothing says that they are parts of one load")
    return list(pool)


def _sample(series: PowerSeries, columns: list[Column]) -> Floats:
    """(columns, rows), from the whole file, so that the choice does not depend on the run."""
    values = np.array([series.megawatts(column) for column in columns])
    values = values[:, ~np.isnan(values).any(axis=0)]
    return values[:, :: max(1, values.shape[1] // SAMPLE)]


def _matches(one: Floats, other: Floats, share: float) -> bool:
    """In nine rows of ten, as real files have slips."""
    return bool(one.any() and (np.abs(one - other) <= share * np.abs(one)).mean() >= 0.9)


def _in_proportion(values: Floats) -> bool:
    """Then one column can be the sum of others by chance, as in 20, 30 and 50 %."""
    shares = values / np.where(values.any(axis=0), np.abs(values).sum(axis=0), 1)
    return bool(np.ptp(shares, axis=1).max() < EXACT)


def _total(series: PowerSeries, pool: Roles) -> Column | None:
    """The column that is the sum of the others."""
    if len(pool) < 3 or not (values := _sample(series, list(pool))).size:
        return None
    largest = list(pool)[k := int(values.sum(axis=1).argmax())]
    rest, own = values.sum(axis=0) - values[k], pool[largest]
    if not _matches(values[k], rest, SAME):
        return None
    parts = all("place" in roles for column, roles in pool.items() if column != largest)
    chance, exact = len(pool) < 5 and _in_proportion(values), _matches(values[k], rest, EXACT)
    if own & WHOLE or (parts and "place" not in own) or (not chance and (exact or not parts)):
        return largest
    if parts and not largest.zone:
        return None
    raise _Doubt(f"'{largest.name}' may be the total of the others")


def _check_parts(series: PowerSeries, pool: Roles) -> None:
    """Raise why these may not be parts of one load."""
    for column, own in pool.items():
        if own & (WHOLE | RIVAL):
            raise _Doubt(f"'{column.name}' may overlap with the others")
    if len({bool(series.unit(column).form) for column in pool}) > 1:
        raise _Doubt("only some name a unit")
    if not (values := _sample(series, list(pool))).size:
        return
    for k, column in enumerate(pool if len(pool) <= MOST_SEARCHED else ()):
        others = np.delete(values, k, axis=0)
        sums = (np.sum(x, 0) for n in range(2, len(others)) for x in combinations(others, n))
        if not _in_proportion(values) and any(_matches(values[k], x, EXACT) for x in sums):
            raise _Doubt(f"'{column.name}' may be a subtotal")
    if all("place" in own for own in pool.values()):
        return
    steady, sizes = np.ptp(values, axis=1) == 0, np.sort(values.mean(axis=1))
    for column, row, is_steady in zip(pool, values, steady, strict=True):
        if row.mean() < 0 or (is_steady and row.any() and not steady.all()):
            raise _Doubt(f"'{column.name}' does not look like a load")
    if sizes[0] > ALIKE * sizes[-1] or (len(sizes) == 3 and sizes[1] > 0.9 * sizes[2]):
        raise _Doubt("they may be measures of one demand")

"""Which columns of a file make up the load. Only what is plainly parts is added up."""

import itertools
import json
from collections.abc import Callable, Sequence

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.errors import BadKey, InputError, suggest
from dualcast.core.tables.table import plain, words
from dualcast.core.tables.time.series import Column, TimeSeries
from dualcast.problems.grid.files.load.powerseries import listing, megawatts
from dualcast.problems.grid.files.power import is_no_power


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


TOTALS = _set("total totalmw totalload totaldemand sum")
LOADS = _set("load loadmw loadkw demand demandmw demandkw")
# Words in a column's name.
LOAD = _set(
    "load loads demand consumption usage actual actuals metered last netzlast verbrauch "
    "gesamtverbrauch consommation demanda"
)
WHOLE = _set(
    "total totals sum all overall system rto iso national gesamt summe combined aggregate whole"
)
NO_POWER = _set(
    "id ptid price lmp lbmp cost temp temperature bulb dew dewpoint humidity frequency voltage "
    "year week weekday flag holiday version revision status quality lat lon latitude longitude"
)
FORESEEN = _set(
    "forecast forecasted forecasts fcst fc predicted prediction prévision prevision prognose "
    "prevista ahead dayahead da scheduled planned expected projected"
)
SUPPLY = _set(
    "capacity generation gen production output supply wind solar pv hydro nuclear coal gas oil "
    "biomass renewable renewables storage battery flow flows import imports export exports "
    "interchange reserve reserves curtailment erzeugung"
)
MEASURE = _set(
    "market transmission net gross residual residuallast adjusted corrected normalized normalised "
    "raw imputed estimated operational underlying peak min max minimum maximum avg average mean "
    "median std high low base baseline scenario previous yesterday today cumulative subtotal "
    "nd tsd indo itsdo rt"
)
PLACE = _set(
    "north south east west central northern southern eastern western nord süd sud ost centre "
    "center zone area region bus node feeder site substation building house city residential "
    "commercial industrial"
)
KINDS = _set("type variable measure series metric scenario version revision kind item parameter")
SAME, EXACT = 0.01, 2e-4  # as shares: of a total to its parts' sum; of a subtotal
ALIKE = 0.7  # two measures of one demand are nearer than this ratio
SAMPLE, MOST_SEARCHED = 400, 12


def named_columns(series: TimeSeries, names: Sequence[str]) -> list[Column]:
    """Those of `problem.load_columns`. With a row for each zone, it names zones and one column."""
    headers: list[str] = []
    zones: list[str] = []
    for name in names:
        header = series.table.find(name) if name not in series.zones else None
        found = [header] if header else _zones_named(series, name)
        if not found:
            what = "column or zone" if series.key else "column"
            complaint = f"names '{name}', but {series.path} has no such {what}."
            hint = suggest(name, [*series.zones, *series.headers])
            raise BadKey("problem.load_columns", f"{complaint} {hint}")
        if set(found) & {*headers, *zones}:
            raise BadKey("problem.load_columns", f"names '{name}' twice. Name it once.")
        (headers if header else zones).extend(found)
    if not series.key:
        return list(map(Column, headers))
    headers = headers or [_measure(series)]
    if not zones:
        zones = [column.zone for column in _choose(series, series.columns(headers[0]))]
    return [Column(header, zone) for header in headers for zone in zones]


def found_columns(
    series: TimeSeries, is_unit: Callable[[str], bool], is_bus: Callable[[str], bool]
) -> list[Column]:
    columns = series.columns(_measure(series) if series.key else None)
    if len(columns) == 1:
        return columns
    if not (columns := [column for column in columns if not is_unit(column.name)]):
        raise InputError(f"{series.path} has only units' columns. Add one headed 'load'.")
    if any(is_bus(column.name) for column in columns):
        # A total says no more than the buses, if it is theirs.
        totals = [column for column in columns if plain(column.name) in TOTALS | LOADS]
        parts = [column for column in columns if column not in totals]
        values = _sample(series, parts + totals)
        whole = values[: len(parts)].sum(axis=0)
        theirs = all(np.allclose(total, whole, rtol=SAME) for total in values[len(parts) :])
        return parts if theirs else columns
    return _choose(series, columns)


def _measure(series: TimeSeries) -> str:
    """The one column of load, in a file with a row for each zone."""
    headers = series.headers
    if len(headers) > 1:
        headers = [header for header in headers if not _is_no_load(header)]
        headers = [h for h in headers if plain(h) in LOADS | {"mw"}] or headers
    if len(headers) != 1:
        every = list(map(Column, series.headers))
        raise _question(series, every, "it is not plain which is the load")
    return headers[0]


def _zones_named(series: TimeSeries, name: str) -> list[str]:
    """A zone by its name, or all that have this name in another column."""
    if zones := [z for z in series.zones if z == name] or [
        zone for zone in series.zones if plain(zone) == plain(name)
    ]:
        return zones
    for header in series.table.headers if series.key else ():
        if header not in series.headers and name in series.table.texts(header):
            return [zone for zone in series.zones if series.cells(header, zone) == {name}]
    return []


def _choose(series: TimeSeries, columns: list[Column]) -> list[Column]:
    powers = [column for column in columns if column.zone or not _is_no_power(column.name)]
    kept = [column for column in powers if not _is_no_load(column.name)]
    if series.key and not KINDS.intersection(words(series.key)):
        kept = [column for column in powers if not FORESEEN.intersection(words(column.name))]
    totals, loads = ([c for c in kept if plain(c.name) in names] for names in (TOTALS, LOADS))
    others_left_out = len(kept) < len(powers)
    if len(loads) == 1 and not totals:
        return loads
    if len(totals) == 1 and not (loads or others_left_out or series.key):
        return totals
    if others_left_out:
        if not kept or not all(LOAD.intersection(words(column.name)) for column in kept):
            raise _question(series, columns, "some are forecasts, supply or capacities", kept)
    elif not kept:
        raise _question(series, columns, "none is a load in MW")
    if len(kept) == 1:
        return kept
    values = _sample(series, kept)
    if (total := _total(series, kept, values)) is not None:
        return [c for c in kept if c is not total] if series.key and _adds_up(values) else [total]
    if why := _doubt(series, kept, values):
        raise _question(series, columns, why, kept)
    return kept


def _is_no_power(name: str) -> bool:
    return is_no_power(name) or bool(
        NO_POWER.intersection(own := words(name)) and not LOAD & {*own}
    )


def _is_no_load(name: str) -> bool:
    own = set(words(name))
    beside = own & {"capacity", "generation"} or (own & SUPPLY and not own & (LOAD - {"actual"}))
    return bool(_is_no_power(name) or own & FORESEEN or beside)


def _is_whole(name: str) -> bool:
    own = words(name)
    return bool(WHOLE.intersection(own)) or any(word.endswith("iso") for word in own)


def _is_place(name: str) -> bool:
    own = [word for word in words(name) if word not in LOAD | {"mw", "kw", "mwh", "kwh", "p"}]
    short = all(word.isdecimal() or len(word) == 1 for word in own)
    return bool(own) and (short or bool(PLACE.intersection(own)))


def _sample(series: TimeSeries, columns: list[Column]) -> Floats:
    """(columns, rows), from the whole file, so that the choice does not depend on the run."""
    values = np.array([megawatts(series, column) for column in columns])
    values = values[:, ~np.isnan(values).any(axis=0)]
    return values[:, :: max(1, values.shape[1] // SAMPLE)]


def _matches(one: Floats, other: Floats, share: float) -> bool:
    """In nine rows of ten, as real files have slips."""
    near = np.abs(one - other) <= share * np.abs(one)
    return bool(one.any() and near.mean() >= 0.9)


def _adds_up(values: Floats) -> bool:
    return _matches(values[values.sum(axis=1).argmax()], values.sum(axis=0) / 2, SAME / 2)


def _in_proportion(values: Floats) -> bool:
    """Then one column can be the sum of others by chance, as in 20, 30 and 50 %."""
    shares = values / np.where(values.any(axis=0), np.abs(values).sum(axis=0), 1)
    return bool(np.ptp(shares, axis=1).max() < EXACT)


def _total(series: TimeSeries, columns: list[Column], values: Floats) -> Column | None:
    if not values.size:
        return None
    largest = columns[int(values.sum(axis=1).argmax())]
    names = [column.name for column in columns]
    named = [name for name in names if _is_whole(name)] == [largest.name]
    if len(columns) > 2 and _adds_up(values):
        if named or not _in_proportion(values):
            exact = _matches(values.max(axis=0), values.sum(axis=0) / 2, EXACT)
            return largest if named or exact or not all(map(_is_place, names)) else None
        if all(map(_is_place, names)):
            return None
        if all(_is_place(name) for name in names if name != largest.name):
            return largest
        raise _question(series, columns, f"'{largest.name}' may be the total of the others")
    rivals = any(MEASURE.intersection(words(name)) for name in names)
    return largest if named and not rivals and (len(columns) > 2 or series.key) else None


def _doubt(series: TimeSeries, columns: list[Column], values: Floats) -> str:
    """Why these may not be parts of one load."""
    names = [column.name for column in columns]
    for name in names:
        if _is_whole(name) or (not series.key and MEASURE.intersection(words(name))):
            return f"'{name}' may overlap with the others"
    if series.key and KINDS.intersection(words(series.key)):
        return f"those under '{series.key}' may be measures of one demand"
    if not values.size:
        return ""
    if len(columns) <= MOST_SEARCHED and not _in_proportion(values):
        for k, name in enumerate(names):
            others = np.delete(values, k, axis=0)
            for size in range(2, len(others)):
                for parts in itertools.combinations(others, size):
                    if _matches(values[k], np.sum(parts, axis=0), EXACT):
                        return f"'{name}' may be a subtotal"
    if series.key or all(map(_is_place, names)):
        return ""
    steady = np.ptp(values, axis=1) == 0
    for name, row, is_steady in zip(names, values, steady, strict=True):
        if row.mean() < 0 or (is_steady and row.any() and not steady.all()):
            return f"'{name}' does not look like a load"
    sizes = np.sort(values.mean(axis=1))
    if sizes[0] > ALIKE * sizes[-1] or (len(sizes) == 3 and sizes[1] > 0.9 * sizes[2]):
        return "they may be measures of one demand"
    return ""


def _question(
    series: TimeSeries, columns: list[Column], why: str, likely: Sequence[Column] = ()
) -> InputError:
    names = [column.name for column in columns]
    likely = [column for column in likely if LOAD.intersection(words(column.name))] or likely
    example = json.dumps([(likely or columns)[0].name], ensure_ascii=False)
    return InputError(
        f"{series.path} has {listing([repr(name) for name in names])}, and {why}. Name the one "
        f"that is the load, or all that add up to it. Under [problem], write for example:\n"
        f"load_columns = {example}"
    )

"""What each column of a load file is, as far as its name and unit tell."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from dualcast.core.tables.quantities import measure_of
from dualcast.core.tables.time.series import Column
from dualcast.core.tables.words import roles_in, time_named, words
from dualcast.problems.grid.files.load.powerseries import NO_UNIT, POWERS, PowerSeries

Roles = dict[Column, set[str]]
TELLING = {"load", "actual", "power", "place", "total", "whole", "supply", "forecast"}
WHOLE, RIVAL = {"total", "whole"}, {"derived", "rival"}
INDEX = re.compile(r"(?i)column 1|unnamed: 0|snapshots?")
DATED = re.compile(r"(?<!\d)(?:19[89]|20[0-5])\d(?!\d)")
MEAN = re.compile(r"(?i)[(\[](?:mean|avg|average)[)\]]")  # over each step
ELECTRICAL = re.compile(r"[uvi](?: l)?(?: \d+)?")  # volts and amperes


def column_roles(series: PowerSeries, columns: Sequence[Column]) -> Roles:
    """Those of words.toml that tell. A column that is no active power has 'never'."""
    roles = {column: _own_roles(series, column) for column in columns}
    powers = {column: own for column, own in roles.items() if "never" not in own}
    # A meter's imports are its load, if the file has nothing else but its exports.
    metered = all(own & {"intake", "export"} for own in powers.values())
    sources = sum({"actual", "supply"} <= own for own in powers.values()) > 1
    # Numbers or letters on one stem are places, as in '1, 2, 3', 'A, B' or 'load_1, load_2'.
    stems = {c: re.sub(r"\d+|\b[a-or-z]$", "#", measure_of(c.name).stem) for c in powers}
    counts = Counter(stem for column, stem in stems.items() if not DATED.search(column.name))
    for column, own in powers.items():
        stem = stems[column]
        if "#" in stem and counts[stem] > 1 and (own or len(stem.strip("# ")) < 2):
            own.add("rival" if "kind" in own or time_named(stem.replace("#", "")) else "place")
        if own & {"intake", "export"}:
            own.add("load" if metered and "export" not in own else "supply")
        if {"supply", "load"} <= own:  # the pumps' load, a load net of wind, or a place
            own.remove("supply")
            own.add("derived")
        elif "actual" in own and "supply" not in own:
            own.add("supply" if sources and "load" not in own else "load")
    # A word that all have, such as 'mean' or 'total', tells none apart.
    names = [{*words(c.name)} for c, own in powers.items() if not own & {"forecast", "supply"}]
    shared = roles_in(" ".join(set.intersection(*names) if len(names) > 1 else ()))
    return {column: own - (shared & {"derived", *WHOLE}) for column, own in roles.items()}


def _own_roles(series: PowerSeries, column: Column) -> set[str]:
    measure, key = measure_of(column.name), roles_in(series.key or "") if column.zone else set()
    roles = set(roles_in(MEAN.sub("", column.name))) - {"remark", "currency", "issued", "register"}
    if key & {"place", "label"} and "kind" not in key:
        if "place" in key:  # then Gas Works is a place too
            return roles & {"forecast", "total", "whole"} | {"place"}
        roles.add("place")
    if measure.form in POWERS:
        roles.add("power")
    else:
        last = roles_in("".join(words(measure.stem)[-1:]))
        other = ("other" in roles and "load" not in last) or ELECTRICAL.fullmatch(measure.stem)
        named = last & {"label", "kind"} and not column.zone
        foreign = measure.form not in (*NO_UNIT, "?") and len(measure.text.strip("%$€£")) != 1
        # A count of the rows, as a data frame saves its index.
        values, index = series.values(column), INDEX.fullmatch(column.name)
        counts = (values[0] <= 1 or index) and (np.diff(values) == 1).all()
        if named or (counts and not roles & TELLING and len(series.headers) > 1):
            return {"never", "count"}
        roles |= {"never"} if other or foreign else set()
    return {"never"} if "never" in roles else roles - {"other", "label"}

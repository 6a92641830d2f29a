"""The unit of measurement in a header of a table of units. It is converted, or else refused."""

import re
import unicodedata
from collections.abc import Iterable

from dualcast.core.errors import InputError
from dualcast.core.tables.table import BRACKETED, Table, plain

PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
WHOLE_WORDS = {"kilo": "k", "mega": "m", "giga": "g", "watts": "w", "watt": "w"}
POWER = re.compile(r"([kmgt]?)(?:w|va)(?:e|el|p|ac|dc)?")
ENERGY = re.compile(r"([kmgt]?)whr?(?:e|el)?")
CURRENCIES = ["$", "€", "£", "usd", "eur", "euro", "euros", "gbp", "dollar", "dollars"]
MONEY = (
    dict.fromkeys(("c", "ct", "cts", "cent", "cents", "¢", "p", "pence", "paise"), 0.01)
    | dict.fromkeys(("mill", "mills"), 1e-3)
    | dict.fromkeys(("k", "thousand", "keur", "kusd", "kgbp"), 1e3)
    | dict.fromkeys(("m", "million", "meur", "musd", "mgbp"), 1e6)
)
POUND = 0.45359237e-3
TONNES = {"g": 1e-6, "kg": 1e-3, "lb": POUND, "lbs": POUND, "kt": 1e3, "short": 2000 * POUND}
GIGAJOULES = {"mmbtu": 1.05505585, "btu": 1.05505585e-6, "gj": 1.0, "mj": 1e-3, "kj": 1e-6}
HOURS = {"h", "hr", "hour"}
SHARES = {"pu", "%", "pct", "percent", "share", "fraction"}
FOREIGN = (
    {*SHARES, *GIGAJOULES, "mbtu", "kcal", "gcal", "therm", "th", "thermal", "mwth", "mwt", "kwth"}
    | {"mwhth", "kwhth", "hp", "mvar", "kvar", "l", "litre", "gal", "bbl", "mcf", "start"}
    | {"yr", "year", "mwyr", "kwyr", "month", "week", "day", "min", "s"}
)
# Without brackets, these words at the end of a header are its unit.
TRAILING = {*CURRENCIES, *MONEY, *TONNES, *HOURS, *FOREIGN, "/", "t", "in"} - {"min", "p", "start"}


def find_column(table: Table, aliases: Iterable[str]) -> str | None:
    """As `Table.find`, also with a unit that has no brackets, as in 'cp1_eur_per_mw'."""
    if column := table.find(*(aliases := list(aliases))):
        return column
    stems = [(header, _split(header)[0]) for header in table.headers]
    for alias in map(plain, aliases):
        found = [header for header, stem in stems if stem == alias]
        if len(found) > 1:
            raise InputError(
                f"{table.path}: the columns '{found[0]}' and '{found[1]}' could both be "
                f"'{alias}'. Rename or remove one."
            )
        if found:
            return found[0]
    return None


def is_share(column: str) -> bool:
    return bool(SHARES.intersection(_split(column)[1]))


def limit_factor(table: Table, column: str) -> float:
    """The MW in one of the column's units."""
    above, below = _fraction(column)
    hourly = len(below) == 1 and below[0] in HOURS
    power = _scale(above, ENERGY if hourly else POWER)
    energy = _scale(above, ENERGY) or HOURS.intersection(above)
    if FOREIGN.intersection(above) or ((below or energy) and not (hourly and power)):
        raise _refusal(table, column, "MW")
    return power or 1.0


def cost_factor(table: Table, column: str, degree: int) -> float:
    """To $/h for each MW to this degree. Any currency stands for $."""
    above, below = _fraction(column)
    each = _scale(below or above, POWER, ENERGY)
    weighed = {"t", "ton", "tonne", *TONNES}.intersection(below)
    if FOREIGN.intersection(above + below) or weighed or (each and not degree):
        raise _refusal(table, column, ("$/h", "$/MWh", "$/MW²h", "$/MW³h")[degree])
    if degree == 1 and below and not each:
        raise _refusal(table, column, "$/MWh")
    return _money(above) * (1 / (each or 1.0)) ** degree


def co2_factor(table: Table, column: str) -> float:
    """To t/MWh."""
    above, below = _fraction(column)
    each = _scale(below or above, ENERGY, POWER)
    if FOREIGN.intersection(above + below) or (below and not each):
        raise _refusal(table, column, "t for each MWh generated")
    masses = (re.sub("co$", "", word) for word in above)  # as in kgCO2
    return next((TONNES[mass] for mass in masses if mass in TONNES), 1.0) * (1 / (each or 1.0))


def heat_factor(table: Table, column: str) -> float:
    """To GJ/MWh."""
    above, below = _fraction(column)
    if not ((heat := _heat(above)) and (each := _scale(below, ENERGY))):
        raise _refusal(table, column, "MMBtu/MWh, Btu/kWh or GJ/MWh, as far as its header says")
    return heat / each


def fuel_price_factor(column: str) -> float | None:
    """To $/GJ; None if the price is not for heat."""
    above, below = _fraction(column)
    return _money(above) / heat if (heat := _heat(below)) else None


def _refusal(table: Table, column: str, wanted: str) -> InputError:
    return InputError(
        f"{table.path}: the column '{column}' is not in {wanted}. Convert it, or remove it."
    )


def _words(text: str) -> list[str]:
    text = unicodedata.normalize("NFKC", text[:200]).casefold()
    text = re.sub(r"\bp\.u\b|per[ _-]unit", "pu", text)
    text = re.sub("|".join(WHOLE_WORDS), lambda word: WHOLE_WORDS[word[0]], text)
    return ["/" if word == "per" else word for word in re.findall(r"[a-z]+|\d+|[$€£¢%/]", text)]


def _split(header: str) -> tuple[str, list[str]]:
    """The header's name, as `plain` spells it, and the words of its unit."""
    words = _words(BRACKETED.sub(" ", header))

    def is_unit(k: int) -> bool:
        word = words[k]
        if word in ("2", "3"):  # MW², or the end of kgCO2
            return k > 1 and is_unit(k - 1)
        if word == "co" or word.removesuffix("co") in ("t", *TONNES):
            return word != "co" or (k > 1 and is_unit(k - 1))
        return word in TRAILING or bool(_scale([word], POWER, ENERGY))

    cut = len(words)
    while cut > 1 and is_unit(cut - 1):
        cut -= 1
    bracketed = [word for part in BRACKETED.findall(header) for word in _words(part)]
    if not bracketed and cut == len(words):  # run together, as in PmaxKW
        glued = re.search(r"(per)?([kmg]wh?)$", "".join(words))
        return "".join(words), ["/"] * bool(glued[1]) + [glued[2]] if glued else []
    return "".join(words[:cut]), words[cut:] + bracketed


def _fraction(header: str) -> tuple[list[str], list[str]]:
    words = _split(header)[1]
    cut = words.index("/") if "/" in words else len(words)
    return words[:cut], words[cut + 1 :]


def _scale(words: list[str], *patterns: re.Pattern[str]) -> float | None:
    found = (pattern.fullmatch(word) for word in words for pattern in patterns)
    return next((PREFIXES[match[1]] for match in found if match), None)


def _money(words: list[str]) -> float:
    if "1000" in words or "000" in words:
        return 1e3
    return next((MONEY[word] for word in words if word in MONEY), 1.0)


def _heat(words: list[str]) -> float | None:
    return next((GIGAJOULES[word] for word in words if word in GIGAJOULES), None)

"""Units of power and energy, wherever a header or a title names one."""

import re
import unicodedata
from typing import NamedTuple

from dualcast.core.tables.table import BRACKETED, words

PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
JOULES_A_WATT_HOUR = 3600
SPELT = re.compile(r"(?i)(?:(k)ilo|(m)ega|(g)iga)[ -]?watts?(?:[ -]?(h)ours?)?")
TIMES_AN_HOUR = re.compile(r"(?i)([kmg]w)(?:[·*.-]h|[ _]?hrs?|hs| h)\b")
AN_HOUR = re.compile(r"(?i)([kmg]w)h ?(?:/|per ) ?h(?:ou)?r?\b")
SYMBOL = re.compile(r"(?:a(?=mw))?(?P<prefix>[kmgt]?)(?P<base>wh|w|va|j)(?:e|el|th|med)?")
GLUED = re.compile(r"(?:load|demand|power|energy|usage|consumption|total|max|min|p)([kmg]wh?)")
AS_SYMBOLS = re.compile(r"(?<![0-9] )(?<![0-9])([kKMGT]W[hH]|[kMG]W)(?![a-z])")
MULTIPLIED = re.compile(r"(?i)10 ?\^|1,?000|'000|thousand|million|\b10+ ?[kmg]w|\btsd\b")
NOT_POWER = re.compile(
    r"(?i)%|°|[$€£]|\b(?:p\.?u|per unit|[km]?varh?|k?[va]|hz|deg ?[cf]?|c|f|m/s|usd|eur|gbp"
    r"|m?m?btu|kbtu|therms?|t/h)\b"
)


class Power(NamedTuple):
    name: str
    factor: float  # to MW, or to MWh if it is an energy
    is_energy: bool


def powers_in(header: str) -> set[Power]:
    """Those in brackets, or else those among its words. A bare W or J may be a name."""
    text = _tidy(header)
    bracketed = [word for part in BRACKETED.findall(text) for word in _words(part)]
    if found := set(filter(None, map(_power, bracketed))):
        return found
    own = _words(BRACKETED.sub(" ", text))
    # 'KW Nord' is a power station, and 'GW Bridge' a place.
    leading = len(own) > 1 and not (AS_SYMBOLS.match(text) or text[:2].islower())
    named = [glued[1] if (glued := GLUED.fullmatch(word)) else word for word in own[leading:]]
    return {
        power for word in named if len(word) > 1 and (power := _power(word)) and "j" not in word
    }


def powers_in_title(title: str) -> set[Power]:
    """As in 'Values in kW'. A number before it makes it a rating, and no unit."""
    text = _tidy(title)
    symbols = AS_SYMBOLS.findall(text) + re.findall(r"(?i)(?:\bin |[(\[])([kmg]wh?)\b", text)
    return set(filter(None, (_power(symbol.lower()) for symbol in symbols)))


def is_no_power(header: str) -> bool:
    """Whether its brackets, or its last word, name a price, a share, a temperature or the like."""
    unit = " ".join(BRACKETED.findall(header))
    other = {"%", "pu", "mvar", "kvar", "pct", "percent"}.intersection(words(header)[-1:])
    priced = re.search(r"(?i)[$€£]|(?:usd|eur|gbp)[ _/]", header)
    return bool(other or priced or (NOT_POWER.search(unit) and not powers_in(header)))


def is_multiplied(header: str) -> bool:
    return bool(MULTIPLIED.search(" ".join(BRACKETED.findall(header))))


def _tidy(header: str) -> str:
    text = unicodedata.normalize("NFKC", header)
    text = SPELT.sub(lambda m: f"{(m[1] or m[2] or m[3]).lower()}w{(m[4] or '').lower()}", text)
    return AN_HOUR.sub(r"\1", TIMES_AN_HOUR.sub(r"\1h", text))


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"([kMG]W[hH]?)(?![a-z])", r" \1 ", text).casefold())


def _power(word: str) -> Power | None:
    if not (symbol := SYMBOL.fullmatch(word)):
        return None
    prefix, base = symbol["prefix"], symbol["base"]
    name = (prefix if prefix == "k" else prefix.upper()) + {"wh": "Wh", "j": "J"}.get(base, "W")
    factor = PREFIXES[prefix] / (JOULES_A_WATT_HOUR if base == "j" else 1)
    return Power(name, factor, base in ("wh", "j"))

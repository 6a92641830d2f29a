"""The unit of measurement that a header names, as in 'Load (万kW)' or 'cp1_eur_per_mw'."""

import math
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from dualcast.core.tables.words import BRACKETED, roles_in, time_named

POUND, MMBTU = 0.45359237e-3, 1.05505585 / 3.6  # in t and MWh
PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
SYMBOL = re.compile(
    r"(?:a(?=mw))?([kmgt]?)(?:(?P<energy>wh(?:rs?|s|el?)?)|(?P<power>w(?:el?|p|ac|dc|med)?)"
    r"|(?P<apparent>va)|(?P<joule>j)|(?P<foreign>va[rh]h?|wh?th?|[va]))"
)
# Other words, by kind. Sizes are in MW, MWh, hours, tonnes and $, for which any currency stands.
SIZES: dict[str, dict[str, float]] = {
    "energy": {"mu mus": 1e3, "度": 1e-3},  # India's million units
    "btu": {"mmbtu": MMBTU, "btu": MMBTU / 1e6},
    "time": {"h hr hour": 1.0, "hh": 1 / 2, "min minute": 1 / 60, "s sec": 1 / 3600, "d day": 24},
    "money": {"c ct cts cent cents ¢ p pence paise": 0.01, "mill mills": 1e-3},
    "mass": {"t ton tons tonne tonnes": 1, "g": 1e-6, "kg": 1e-3, "kt": 1e3, "lb lbs": POUND},
    "share": {"pu share fraction": 1, "% pct percent": 0.01},
    "angle": {"rad radians": 1, "° deg degree degrees": math.pi / 180},
    "ohm": {"ohm ohms ω": 1},
    "scale": {"十": 1e1, "百": 1e2, "k thousand thousands tsd тыс 千 천": 1e3, "万 萬 만": 1e4}
    | {"lakh": 1e5, "m million millions mio млн": 1e6, "亿 億": 1e8, "short": 2e3 * POUND},
    "foreign": {"mbtu kbtu kcal gcal therm therms th hp hz f degc degf l litre gal bbl mcf": 1.0}
    | {"ccf yr year mwyr kwyr month week start km mi mile amps toe ktoe": 1.0},
}
TERMS = {w: (k, size) for k, each in SIZES.items() for ws, size in each.items() for w in ws.split()}
ALSO_NAMES = re.compile(  # or places, as most pairs of letters may be
    r"min|start|day|week|month|year|share|short|tsd|mill|cent|度"
    r"|(?!.[wj]|wh|pu|mu|kg|lb|kv|hz|hp)[a-z]{1,2}"
)
RESPELT = {
    r"(?<=\d)([²³⁴⁵⁶])": r"^\1",
    r"(?i)(?<=[wh])\^?[²³23](?!\d)(?=h|\W|$)": " ",  # the power of a cost's term is known
    r"(?<!\ba)([kMG]W[hH]?)(?=[A-Z][a-z]|$)|(?<=[a-z]{2})(?=[A-Z][a-z])": r" \1 ",
    r"(?i)(?:(k)ilo|(m)ega|(g)iga|\b)[ -]?watts?(?:[ -]?(h)ours?)?": r" \1\2\3w\4 ",
    r"(?i)(ramp.*[kmg]w)[ _](min|minute|hr?|hour|s|sec)$": r"\1/\2",  # elsewhere, 'min' is least
    r"(?i)(?<=[a-z]{3})(?=[kmg]w(?:h|med)?$)|(?<=^p)(?=[kmg]w$)": " ",
    r"(?i)(?<![a-z])(?:([km])(eur|usd|gbp)|(k?g|t|lbs?) ?co[2₂]e?q?)": r"\1 \2\3 ",
    r"(?i)(?:\bp\.?u\b\.?|per[ _-]unit)(?:[, ]+(?:on )?\d+ ?mva(?: base)?)?": "pu",
    r"\b(?![MK]\$)[A-Z]{1,2}\$|zł": "$",
    r"(?i)(m)illion (u)nits|(h)alf[ -](h)our\b": r"\1\2\3\4",
    "千瓦|瓩|キロワット|[кК][вВ]т": " kw ",
    "兆瓦|メガワット|М[вВ]т": " mw ",
    "吉瓦|Г[вВ]т": " gw ",
    r"(?<=w )[·*.-]?(?:小?[时時]|ч)": "h ",
    r"(?i)([十百千万萬亿億천만])(?=[十百千万萬 ]*(?:[kmg]?w|度))": r" \1 ",
}
TOKEN = re.compile(r"10 ?\^ ?\d|\d+(?:[.,']\d+| 000)*|[a-z]+|[^\W\d_a-z]+|[$€£¥₹₩¢%/°]")
TENS = re.compile(r"10 ?\^ ?(\d)|1?[,.' ]?(0+(?:[,.' ]000)*)|0[.,](0*1)")
MULTIPLIED = re.compile(r"(?i)(?:\bin |(?<![a-z])[x×*] ?)10|10 ?\^|'000|\b10+(?:00 )?[kmg]w")


class Quantity(NamedTuple):
    """`form` is such as 'power' or 'money/energy'; '' for no unit, and '?' for an unknown one."""

    form: str = ""
    above: float = 1.0  # the sizes on each side of the stroke
    below: float = 1.0
    text: str = ""
    stem: str = ""  # the rest of the header

    def size(self, *forms: str) -> float | None:
        return self.above / self.below if self.form in forms else None


@lru_cache(4096)
def measure_of(header: str) -> Quantity:
    """A unit in brackets comes before one among the words. Other brackets must be remarks."""
    whole = re.sub(r" in ([a-z]+)$", r" (\1)", header[:300])
    name = BRACKETED.sub(" ", whole).strip()
    tokens = _tokens(name)
    first, last = _span(tokens, name)
    own, inner = tokens[first:last], [text.strip() for text in BRACKETED.findall(whole)]
    per = own if own[:1] == ["per"] else []  # as in 'cost per kWh ($)'
    found = [_read(_tokens(text) + per * ("/" not in text), text) for text in inner]
    units = [each for each in found if _is_unit(each)]
    spelt = re.search(rf"(?i).*({'.?'.join(map(re.escape, own))})", name)
    named = _read(own[own[:1] == ["/"] :], spelt[1] if spelt else "".join(own))  # as in 'P/kW'
    if named.form and (not units or all(len(each.text) == 1 for each in units)):
        units = [named]
    if len({each[:3] for each in units}) > 1 or (units and MULTIPLIED.search(name)):
        units = [Quantity("?", text=header)]
    measure = next(iter(units or sorted(found, key=lambda each: each.form != "?")), Quantity())
    return measure._replace(stem=" ".join(tokens[:first] + tokens[last:]).removesuffix(" in"))


def _is_unit(measure: Quantity) -> bool:
    """'(15 min)' and '(Ontario)' give way to a unit elsewhere. '(lots of kW)' does not."""
    if measure.form == "?":
        return any(_term(word) and not ALSO_NAMES.fullmatch(word) for word in _tokens(measure.text))
    return measure.form not in ("", "time", "/time")


def _tokens(text: str) -> list[str]:
    for spelling, usual in RESPELT.items():
        text = re.sub(spelling, usual, text)
    return TOKEN.findall(unicodedata.normalize("NFKC", text).casefold())


def _term(word: str) -> tuple[str, float] | None:
    if word not in TERMS and (symbol := SYMBOL.fullmatch(word)) and (kind := symbol.lastgroup):
        return kind, PREFIXES[symbol[1]] / (3600 if kind == "joule" else 1)
    return TERMS.get(word) or (("money", 1.0) if "currency" in roles_in(word) else None)


def _span(tokens: list[str], name: str) -> tuple[int, int]:
    """Where a unit stands among words. A word that may be a name needs a stroke beside it."""

    def fits(k: int) -> bool:
        stroked = {"/", "per"} & {*tokens[max(k - 1, 0) : k + 2]}
        watts = tokens[k:] == ["w"] and (name[-1] == "w" or roles_in(name) & {"load", "power"})
        sure = not ALSO_NAMES.fullmatch(tokens[k]) or (k and (stroked or watts))
        return tokens[k] in ("/", "per") or bool(sure and _term(tokens[k]))

    # 'KW Nord' is a power station, and 'GW Bridge' a place.
    for k in reversed(range(len(tokens) > 1 and bool(re.match("[KG]W [A-Z]", name)), len(tokens))):
        kind = (_term(tokens[k]) or ("",))[0]
        ends = k == len(tokens) - 1 and (k or len(tokens[k]) > 2)
        if (
            kind
            and fits(k)
            and (ends or kind in ("power", "energy", "apparent") or "var" in tokens[k][1:])
        ):
            first, last = k, k + 1
            while first and fits(first - 1):
                first -= 1
            while last < len(tokens) and fits(last):
                last += 1
            return first, last
    return 0, 0


def _read(tokens: list[str], text: str) -> Quantity:
    kinds: tuple[list[str], list[str]] = ([], [])
    sizes, side = [1.0, 1.0], 0
    for word, after in zip(tokens, [*map(_term, tokens[1:]), None], strict=False):
        term, then = _term(word), after[0] if after else ""
        if word[0].isdigit() and then == "time":  # '15 min' divides an energy, or is a remark
            term = ("scale", float(word)) if side and word.isdecimal() else None
        elif tens := TENS.fullmatch(word):
            power = int(tens[1] or (tens[2] or "").count("0") or -len(tens[3]))
            term = ("?" if kinds[side] else "scale", 10.0**power)
        elif word[0].isdigit():
            term = ("?", 1.0) if then in ("power", "energy") else None
        elif word in ("/", "per"):
            side = 1
        elif not (term or roles_in(word) or time_named(word)):
            term = ("?", 1.0)
        if term and term[0] in ("power", "energy") and {"money", "mass", "btu"} & {*kinds[0]}:
            side = 1  # as in 'cost_eur_mwh'
        # In 'kW, 15 min' and 'MW, 1 h' the time is that of a step, and no part of the unit.
        if term and not (term[0] == "time" and not side and kinds[0] and re.search(r"\d", text)):
            kinds[side].append(term[0])
            sizes[side] *= term[1]
    forms = [" ".join(sorted({*each} - {"scale"} or {*each})) for each in kinds]
    form = "/".join(forms).rstrip("/").replace("power time", "energy")
    if form == "energy/time":
        return Quantity("power", sizes[0] / sizes[1], text=text)
    return Quantity("?" if "?" in form else form, sizes[0], sizes[1], text)

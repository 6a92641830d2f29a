"""The words of a header, and what they say about its column. They are listed in words.toml."""

import re
import tomllib
import unicodedata
from functools import cache, lru_cache
from pathlib import Path

BRACKETED = re.compile(r"[(\[（【]([^)\]）】]*)[)\]）】]")
UNSPACED = "\u2e80"  # from here on, scripts put no spaces between words


def letters(header: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", header).casefold())


def plain(header: str) -> str:
    """A header without its case, spaces, punctuation and bracketed unit."""
    return letters(BRACKETED.sub("", header)) or letters(header)


def words(header: str) -> list[str]:
    """In small letters, without accents. 'ActualLoad_2' has three."""
    bare = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", header[:300]))
    apart = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFC", bare))
    return re.findall(r"[a-z]+|[^\W\d_a-z]+|\d+|[$€£¥₹₩]", apart.casefold())


@lru_cache(4096)
def roles_in(header: str) -> frozenset[str]:
    text = " ".join(words(header))
    return frozenset(role for role, pattern in _roles().items() if pattern.search(text))


@lru_cache(4096)
def time_named(header: str) -> str:
    """'hour' for 'Hour Number' or 'HOURENDING', and nothing for 'Hourly load'."""
    name = "".join(words(plain(header)))[:40]
    kinds = found.groupdict() if (found := _times().fullmatch(name)) else {}
    named = [kind for kind, word in kinds.items() if word and kind != "filler"]
    if len(named) > 1 and named[0] in ("year", "month"):  # as in 'day of year'
        return "period"
    return named[0] if named else {"h": "hour", "t": "period"}.get(name, "")


@cache
def vocabulary(section: str) -> dict[str, list[str]]:
    listed = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))[section]
    return {role: text.split() for role, text in listed.items()}


@cache
def _roles() -> dict[str, re.Pattern[str]]:
    def pattern(entry: str) -> str:
        spelt = r"\w*".join(re.escape(" ".join(words(part))) for part in entry.split("*"))
        return spelt if entry >= UNSPACED else rf"(?<!\S){spelt}(?!\S)"

    return {r: re.compile("|".join(map(pattern, each))) for r, each in vocabulary("roles").items()}


@cache
def _times() -> re.Pattern[str]:
    kinds = (f"(?P<{kind}>{'|'.join(each)})" for kind, each in vocabulary("times").items())
    return re.compile(f"(?:{'|'.join(kinds)})+")

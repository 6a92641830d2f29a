"""TOML whose cost is bounded before it is parsed: the parser's grows as a key's length squared."""

import re
import tomllib
from typing import Any

MOST_PARTS, MOST_NESTING, MOST_KEYS = 20, 40, 100_000
TOKEN = re.compile(
    r'"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}|\'\'\'(?:[^\']|\'(?!\'\'))*+\'{0,5}'
    r'|"(?:[^"\\\n]|\\.)*+"?|\'[^\'\n]*+\'?|#[^\n]*+|[][{}.,=\n]',
    re.DOTALL,
)
TOO_LONG = f"a key has more than the limit of {MOST_PARTS} dotted parts. Shorten it."
TOO_MANY = f"the keys have more than the limit of {MOST_KEYS:,} parts in all. Use fewer."
TOO_DEEP = f"lists and tables are nested more than the limit of {MOST_NESTING} deep. Flatten them."


class PastLimit(Exception):
    def __init__(self, complaint: str, line: int) -> None:
        super().__init__(complaint)
        self.line = line


def parse_toml(text: str) -> dict[str, Any]:
    depth, parts, keys = 0, 1, 0
    for token in TOKEN.finditer(text):
        if (mark := token[0][0]) in "\"'#":
            continue
        keys += parts if mark == "=" or (mark == "]" and depth == 1) else 0
        parts = parts + 1 if mark == "." else 1
        depth = max(depth + (mark in "[{") - (mark in "]}"), 0)
        if parts > MOST_PARTS or depth > MOST_NESTING or keys > MOST_KEYS:
            why = TOO_LONG if parts > MOST_PARTS else TOO_MANY if keys > MOST_KEYS else TOO_DEEP
            raise PastLimit(why, text.count("\n", 0, token.start()) + 1)
    return tomllib.loads(text)

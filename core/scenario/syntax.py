"""A scenario as TOML text: parsing it, and finding a mistake's line.

The cost is bounded before it is parsed, as the parser's grows as a key's length squared.
"""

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
# What a line that is not TOML may hold, and the mend.
SLIPS = (
    (r"[“”„‘’«»]", 'Use straight quotes (") in place of the curly ones.'),
    (r"[\xa0\u2000-\u200b\u202f\u3000]", "Retype its spaces: one of them is not a plain space."),
    (r'"[^"]*\\', "Write paths with forward slashes, or in 'single quotes'."),
    (r"=\s*-?\d+,\d", "Write numbers with a decimal point and no commas."),
    (r"=\s*-?\.\d", "Write a 0 before the decimal point."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*[A-Za-z./][^\"']*$", 'Put text in quotes, as in kind = "ring".'),
    (r"=\s*-?[\d.]+\s*[A-Za-z%]", "Write the number alone, with no unit."),
)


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


def normal_key(key: Any) -> str:
    return re.sub(r"[ -]", "_", str(key).strip().lower())


def explain_syntax(name: str, text: str, error: Exception) -> str:
    """The TOML parser's error, with the line and the likely mend."""
    complaint, _, place = str(error).partition(" (at ")
    lines = text.rstrip().split("\n")
    number = min(int(found[0]), len(lines)) if (found := re.search(r"\d+", place)) else len(lines)
    line = lines[number - 1].strip(" \t")
    mends = (mend for slip, mend in SLIPS if re.search(slip, line[:500]))
    mend = next(mends, "Write key = value, one a line, and close every quote and bracket.")
    if complaint.startswith(("Cannot overwrite", "Cannot declare")):
        mend = "Give each key and table once; write each fault under [[faults]]."
    return f"{name}, line {number}: `{line[:60]}` is not valid TOML ({complaint}). {mend}"


def line_of(key: str, text: str) -> int | None:
    """The line of a dotted key, or else of the nearest table that holds it."""
    key, section, best, faults = normal_key(key), "", None, 0
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*+(\[\[?)\s*+([A-Za-z][^\]]*+)\]", line[:500]):
            section = here = normal_key(header[2])
            if header[1] == "[[":
                section = here = f"{section}.{faults}"
                faults += 1
        elif assignment := re.match(r"""\s*+["']?([\w. -]++)["']?\s*+=""", line):
            here = f"{section}.{normal_key(assignment[1])}".lstrip(".")
        else:
            continue
        if f"{key}.".startswith(f"{here}."):
            best = number
    return best

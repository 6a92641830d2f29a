"""Finding a mistake's line in the text of a scenario."""

import re
from typing import Any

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

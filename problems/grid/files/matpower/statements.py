"""Cutting a MATLAB file into statements."""

import re
from collections.abc import Iterator

from dualcast.problems.grid.files.matpower.tables import Unfollowable

INSIDE_BRACKETS = re.compile(r"""[][{}()'"%#]|\.\.\.""")
OUTSIDE_BRACKETS = re.compile(r"""[][{}()'"%#;,\n]|\.\.\.""")
STRING = re.compile(r"""'(?:[^'\n]|'')*'|"(?:[^"\n]|"")*\"""")
WHOLE = "Is the file whole?"
MOST_MARKS = 1_000_000
BLOCK_MARK = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)


def statements(text: str) -> Iterator[tuple[int, str]]:
    """Each statement with its first line, without comments. A continued line ends in a \\v."""
    text = text.replace("\r\n", "\n").replace("\r", "\n") + "\n\n"
    pieces: list[str] = []
    position = start = depth = marks = 0
    line = 1
    while found := (INSIDE_BRACKETS if depth else OUTSIDE_BRACKETS).search(text, position):
        mark, at = found[0], found.start()
        if (marks := marks + 1) > MOST_MARKS:
            limit = f"the limit of {MOST_MARKS:,} statements, brackets, texts and comments"
            raise Unfollowable(f"the file passes {limit}. Save it with savecase.", line)
        pieces.append(text[position:at])
        position = found.end()
        if mark in "%#":
            position = _comment_end(text, at)
            pieces.append("\v" * text.count("\n", at, position))
        elif mark == "...":
            position = text.index("\n", at) + 1
            pieces.append("\v")
        elif mark in ";,\n":
            if statement := "".join(pieces).strip():
                yield line, statement
            line += text.count("\n", start, position)
            pieces, start = [], position
        elif mark in "'\"" and not _transposes(text, at) and (string := STRING.match(text, at)):
            position = string.end()
            pieces.append(string[0])
        else:
            depth += (mark in "[{(") - (mark in ")}]")
            pieces.append(mark)
            if depth < 0:
                raise Unfollowable(
                    f"this '{mark}' closes nothing. {WHOLE}", text.count("\n", 0, at) + 1
                )
    if depth:
        raise Unfollowable(f"a bracket opened here is never closed. {WHOLE}", line)


def _transposes(text: str, at: int) -> bool:
    return text[at] == "'" and (text[at - 1].isalnum() or text[at - 1] in "_)]}.")


def _comment_end(text: str, at: int) -> int:
    if text[at + 1] != "{" or not BLOCK_MARK.match(text, first := text.rfind("\n", 0, at) + 1):
        return text.index("\n", at)
    depth = 0
    for mark in BLOCK_MARK.finditer(text, first):
        depth += 1 if mark[1] == "{" else -1
        if not depth:
            return mark.end()
    return len(text) - 1

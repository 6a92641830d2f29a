"""The manual's pages, and the examples on them."""

import re
import shlex
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks_of(page):
    """The language and the text of each block of code."""
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def commands_in(text):
    """The words after each `dualcast`, and the comment beside them."""
    for line in text.replace("\\\n", " ").splitlines():
        if found := re.match(r"(?:\.venv/bin/)?dualcast (\w.*)", line):
            yield shlex.split(found[1], comments=True), found[1].partition(" # ")[2]

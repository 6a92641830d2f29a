"""The manual names only what exists, and leaves out no page or message."""

import re

import pytest
import typer
from support.manual import PAGES, ROOT, blocks_of, commands_in

from dualcast.cli import app
from dualcast.core.protocol.codec import KINDS

COMMANDS = typer.main.get_command(app).commands


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_command_and_flag_exists(page):
    text = page.read_text("utf-8")
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
    for _, block in blocks_of(page):
        for (name, *words), _ in commands_in(block):
            flags = {flag for parameter in COMMANDS[name].params for flag in parameter.opts}
            assert {word.split("=")[0] for word in words if word.startswith("--")} <= flags


def test_the_readme_lists_every_page():
    assert all(f"(docs/{page.name})" in PAGES[0].read_text("utf-8") for page in PAGES[1:])


def test_the_protocol_page_lists_every_message_with_its_number_and_what_each_field_means():
    text = (ROOT / "docs" / "protocol.md").read_text("utf-8")
    rows = re.findall(r"^\| (\d+) \| `(\w+)` \|[^|]+\| ?(.*?) ?\|$", text, re.M)
    listed = [
        (
            number,
            name,
            [re.sub(r"^`(\w+)`: \S.*", r"\1:", part) for part in cell.split("; ") if part],
        )
        for number, name, cell in rows
    ]
    assert listed == [
        (str(n), kind.__name__, [f"{field}:" for field in kind._fields])
        for n, kind in enumerate(KINDS)
    ]

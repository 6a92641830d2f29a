"""The manual's examples run, in order, in an empty folder. Commands get few rounds and nodes."""

import re
import shlex
import sys
from pathlib import Path

import pytest
import typer

from dualcast.cli import app
from dualcast.core.protocol.codec import KINDS

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.M | re.S)
# These pages' commands span hosts; tests/hosts and tests/deploy run them.
ON_SEVERAL_HOSTS = {"hosts.md", "security.md", "deploy.md"}
NEEDS_MORE = {"broker", "topology", "node", "status", "watch", "emulate"}
NEEDS_MORE |= {"--scheduler", "--modbus", "gen.csv"}
COMMANDS = typer.main.get_command(app).commands


def commands_in(text):
    for line in text.replace("\\\n", " ").splitlines():
        if found := re.match(r"(?:\.venv/bin/)?dualcast (\w.*)", line):
            yield shlex.split(found[1], comments=True)


def shortened(words):
    if words[0] not in ("run", "simulate", "compare", "sweep"):
        return words
    extra = ["--set", "rounds=20"] + ["--realizations", "2"] * (words[0] == "compare")
    extra += ["--seeds", "1"] * (words[0] == "sweep")
    return words + extra + ["--set", "problem.nodes=4"] * (words[1:2] == ["paper"])


def has_examples(page):
    blocks = BLOCK.findall(page.read_text("utf-8"))
    runnable = any(
        kind == "python" or (kind == "sh" and any(commands_in(text))) for kind, text in blocks
    )
    return runnable and page.name not in ON_SEVERAL_HOSTS


@pytest.mark.parametrize("page", list(filter(has_examples, PAGES)), ids=lambda page: page.name)
@pytest.mark.costly
def test_the_examples_run(page, processes, tmp_path):
    blocks = BLOCK.findall(page.read_text("utf-8"))
    files = {text: found[1] for _, text in blocks if (found := re.match(r"# (\S+\.\w+)\n", text))}
    for text, name in files.items():
        (tmp_path / name).write_text(text.split("\n", 1)[1], "utf-8")
    for language, text in blocks:
        if language == "python" and text not in files:
            processes.start("-c", text, program=[sys.executable]).ends()
        for words in commands_in(text) if language == "sh" else ():
            if not NEEDS_MORE.intersection(words):
                processes.start(*shortened(words)).ends()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_command_and_flag_exists(page):
    text = page.read_text("utf-8")
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
    for _, block in BLOCK.findall(text):
        for name, *words in commands_in(block):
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

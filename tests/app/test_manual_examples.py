"""The manual's examples run, in order, in an empty folder, and say what their page promises.

A simulation runs as written, and may warn only where its page means it to. So does a real run
whose page gives its figures. The other commands get few rounds and nodes.
"""

import csv
import math
import re
import sys
from pathlib import Path

import pytest
from support.manual import PAGES, blocks_of, commands_in

import dualcast

# These pages' commands span hosts; tests/hosts and tests/deploy run them.
ON_SEVERAL_HOSTS = {"hosts.md", "security.md", "deploy.md"}
NEEDS_MORE = {"broker", "topology", "node", "status", "watch", "emulate"}
NEEDS_MORE |= {"--scheduler", "--modbus", "gen.csv"}
# The other pages use each command too, but for `compare` and `sweep`, which tests/lab/study has.
FURTHER = {"environments.md", "faults.md", "grid.md", "learners.md", "lines.md", "own-learner.md"}
FURTHER |= {"sites.md", "slow-networks.md", "study.md", "sweep.md", "watch.md"}

# By a part of the command.
WARNS = {
    "learner.steps=theorem": {"unmet_constraint", "high_loss"},
    "problem.lines=false": {"overloaded_lines"},
    "stuck=true": {"meter"},
    "false_data": {"unmet_constraint", "high_loss"},
}
FIGURE = r"(-?\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?)"
# What each page's scripts print, in order. The others print nothing, and assert for themselves.
PRINTS = {
    "environments.md": [r"0\.\d+\n"],
    "own-learner.md": [
        r"8\.\d+\nlearner .*\ntwo-point-auto +10\..*\nGentle +9\..*\nCentral +8\.(?s:.*)"
    ],
    # 60 units of flow, shared in inverse proportion to the wear.
    "plants.md": [
        "",
        r"\[array\(\[34\.[23]\d*\]\), array\(\[17\.1\d*\]\), array\(\[8\.5.* 0\.\d+\n",
    ],
    "study.md": [r"learner .*\ntracking .* (\d\.\d\d)\d* ± .*\n\n.*\n\1\d+\n"],
    "sweep.md": [r"ring 0\.00\d+\ncomplete 0\.00\d+\n"],
}


def number(text):
    return float(text.replace(",", ""))


def values_of(flag, words):
    return [words[k + 1] for k, word in enumerate(words) if word == flag]


def says_how_the_run_went(words, said):
    report = Path(re.search(r"^  report +(.*)", said, re.M)[1])
    run = dualcast.load(report.parent)
    rounds, nodes = run.losses.shape
    assert f"finished, {rounds:,} rounds on {nodes} nodes" in said and report.stat().st_size
    loss = number(re.search(rf"^ +loss +{FIGURE}", said, re.M)[1])
    assert loss == pytest.approx(run.summary["loss"], rel=1e-3)
    warned = set(re.findall(r"^Warning \((\w+)\)", said, re.M))
    assert warned == {warning["kind"] for warning in run.summary["warnings"]}
    if "rounds=20" not in words:
        assert warned == set().union(*(WARNS[part] for part in WARNS if part in " ".join(words)))


def has_a_row_for_each_learner(words, said):
    rows = dict(re.findall(rf"^(\S+)  +{FIGURE}", said, re.M))
    own = {learner.partition(":")[2] for learner in values_of("--learner", words)}
    expected = (values_of("--only", words) or ["one-point-auto"])[0].split(",")[0]
    assert own <= set(rows) and any(name.startswith(expected) for name in rows)
    assert list(Path(re.search(r"Figures and tables: (.*)", said)[1]).glob("*.png"))


def has_a_row_for_each_cell(words, said):
    cells = math.prod(len(values.split(",")) for values in values_of("--vary", words))
    table = Path(re.search(rf"{cells} of {cells} cells finished: (.*)", said)[1])
    assert len(list(csv.DictReader(table.read_text("utf-8").splitlines()))) == cells


def names_what_it_wrote(words, said):
    files = re.findall(r"\S+\.(?:html|csv|toml|py)\b", said)
    assert files and all(Path(file).stat().st_size for file in files)


def names_each_key(words, said):
    named = re.findall(r"([\w,-]+)/", said)
    assert len(named) > 2 and all(Path(words[1], name, "key.json").exists() for name in named)


def says(text):
    def check(words, said):
        assert text in said

    return check


CHECKS = {
    "run": says_how_the_run_went,
    "simulate": says_how_the_run_went,
    "compare": has_a_row_for_each_learner,
    "sweep": has_a_row_for_each_cell,
    "init": names_what_it_wrote,
    "report": names_what_it_wrote,
    "export": names_what_it_wrote,
    "keys": names_each_key,
    "explain": says("The likeliest cause is the meters' rounding"),
    "check": says("is ready to run"),
    "replay": says("identical to the record, bit for bit"),
}


def shortened(words):
    if words[0] not in ("run", "compare", "sweep"):
        return words
    extra = ["--set", "rounds=20"] + ["--realizations", "2"] * (words[0] == "compare")
    extra += ["--seeds", "1"] * (words[0] == "sweep")
    return words + extra + ["--set", "problem.nodes=4"] * (words[1:2] == ["paper"])


def pages_with_examples():
    for page in PAGES:
        if page.name not in ON_SEVERAL_HOSTS and any(
            language == "python" or (language == "sh" and any(runnable(text)))
            for language, text in blocks_of(page)
        ):
            marks = [pytest.mark.further] if page.name in FURTHER else []
            yield pytest.param(page, id=page.name, marks=marks)


def runnable(text):
    return [each for each in commands_in(text) if not NEEDS_MORE.intersection(each[0])]


@pytest.mark.parametrize("page", list(pages_with_examples()))
def test_the_examples_say_what_their_page_promises(page, processes, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks, prints = blocks_of(page), list(PRINTS.get(page.name, ()))
    files = {text: found[1] for _, text in blocks if (found := re.match(r"# (\S+\.\w+)\n", text))}
    for text, name in files.items():
        Path(name).write_text(text.split("\n", 1)[1], "utf-8")
    for language, text in blocks:
        if language == "python" and text not in files:
            said = processes.start("-c", text, program=[sys.executable]).ends()
            assert re.fullmatch(prints.pop(0) if prints else "", said), said
        for words, comment in runnable(text) if language == "sh" else ():
            promised = re.findall(rf"{FIGURE} (\$/\w+)", comment)
            words = words if promised else shortened(words)
            said = processes.start(*words).ends()
            CHECKS[words[0]](words, said)
            for figure, unit in promised:
                assert number(re.search(rf"{FIGURE} {re.escape(unit)};", said)[1]) == number(figure)
    assert not prints

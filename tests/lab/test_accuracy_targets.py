"""Every row of benchmarks/accuracy.py meets its targets, and is as good as the manual says."""

import re

import accuracy
import pytest
import rules
from support.manual import ROOT

from dualcast.node.learners.tracking import constants

QUICK = [
    ("dispatch", "Three units of Wood and Wollenberg"),
    ("dispatch", "case118, two-point"),
    ("dispatch", "RTS-GMLC thermal and wind, two days, 3,000 t/h"),
    ("effects", "The demo, a ring"),
    ("plants", "Five pumps that lag and tell"),
    ("lines", "5_pjm"),
    ("trips", "5_pjm: every bus price within 1 %"),
    ("samples", '`samples = "auto"`'),
    ("windup", "case118 at 8,000 MW, 8 units down"),
    ("recovery", "Nodes 0–26 cut off in rounds 1–200"),
]
TIMED = {"line-costs"}
ROWS = [
    pytest.param(table, label, marks=() if (table, label) in QUICK else pytest.mark.further)
    for table, (rows, _) in accuracy.TABLES.items()
    if table not in TIMED
    for label, _ in rows()
]


def number_in(cell):
    """The figure, without its target and any words before it."""
    figure = re.sub(r"\(≤.*", "", cell).split(": ")[-1]
    return float(re.search(r"-?[\d.]+", figure.replace("−", "-").replace(",", ""))[0])


def in_manual(table, label):
    section = (ROOT / "docs" / "accuracy.md").read_text("utf-8").split(f"\n## {table}\n")[1]
    row = next(line for line in section.splitlines() if line.startswith(f"| {label} |"))
    return [number_in(cell) for cell in row.split("|")[2:] if cell.strip()]


@pytest.mark.parametrize(("table", "label"), ROWS)
def test_a_row_meets_its_targets_and_the_manual(table, label):
    measure = dict(accuracy.TABLES[table][0]())[label]
    try:
        figures = accuracy.medians(measure, accuracy.SEEDS.get(table, 1))
    except accuracy.NoData:
        pytest.skip("DUALCAST_RTS_GMLC does not name a folder of RTS-GMLC's files")
    assert [str(figure) for figure in figures if figure.missed] == []
    for figure, told in zip(figures, in_manual(table, label), strict=True):
        assert number_in(figure.shown) <= told + max(abs(told) / 5, 0.01), figure


def test_a_missed_target_is_marked_and_fails_the_command(monkeypatch, capsys):
    def rows():
        yield "late", lambda seed: [accuracy.Figure(seed, "{:.0f}", most=1.5)]

    monkeypatch.setattr(accuracy, "TABLES", {"only": (rows, ("Work", "Figure"))})
    monkeypatch.setattr("logging.disable", lambda level: None)  # or later tests hear no warnings
    monkeypatch.setattr("sys.argv", ["accuracy.py", "--seeds", "3"])
    assert accuracy.main() == 1
    assert "| late | 2 (≤ 1.5) MISSED |" in capsys.readouterr().out


@pytest.mark.parametrize("rule", rules.RULES, ids=lambda rule: rule.says)
def test_a_rule_has_its_place_in_the_source_a_row_and_a_line_in_the_manual(rule):
    assert sum(text.count(rule.edit[0]) for text in rules.sources().values()) == 1
    assert rule.row in dict(accuracy.TABLES[rule.table][0]())
    assert f"| {rule.says} |" in (ROOT / "docs" / "learners.md").read_text("utf-8")


def test_every_constant_is_used():
    texts = "".join(rules.sources().values())
    assert [name for name in vars(constants) if name.isupper() and f".{name}" not in texts] == []

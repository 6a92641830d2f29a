"""A short case or two of each table of benchmarks/accuracy.py, with one seed."""

import accuracy
import pytest

KEY_ROWS = [
    ("dispatch", "Three units of Wood and Wollenberg"),
    ("dispatch", "case118, two-point"),
    ("dispatch", "RTS-GMLC thermal and wind, two days, 3,000 t/h"),
    ("loss", "case118"),
    ("plants", "case118, `samples = 1`"),
    ("plants", "Five pumps that lag and tell"),
    ("lines", "5_pjm"),
    ("trips", "5_pjm: every bus price within 1 %"),
    ("samples", '`samples = "auto"`'),
    ("windup", "case118 at 8,000 MW, 8 units down"),
    ("recovery", "Nodes 0–26 cut off in rounds 1–200"),
]


@pytest.mark.parametrize(("table", "label"), KEY_ROWS)
def test_a_row_meets_its_targets(table, label):
    rows, _ = accuracy.TABLES[table]
    try:
        figures = dict(rows())[label](1)
    except accuracy.NoData:
        pytest.skip("DUALCAST_RTS_GMLC does not name a folder of RTS-GMLC's files")
    assert any(figure.most is not None for figure in figures)
    assert [str(figure) for figure in figures if figure.missed] == []


def test_a_missed_target_is_marked_and_fails_the_command(monkeypatch, capsys):
    def rows():
        yield "late", lambda seed: [accuracy.Figure(seed, "{:.0f}", most=1.5)]

    monkeypatch.setattr(accuracy, "TABLES", {"only": (rows, ("Work", "Figure"))})
    monkeypatch.setattr("sys.argv", ["accuracy.py"])
    assert accuracy.main() == 1
    assert "| late | 2 (≤ 1.5) MISSED |" in capsys.readouterr().out

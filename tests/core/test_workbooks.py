import zipfile
from datetime import datetime, timedelta

import pandas as pd
import pytest
import xlwt
from openpyxl import Workbook

from dualcast.core.errors import InputError
from dualcast.core.tables.table import read_table
from dualcast.lab.deployment.bundle import make_bundle
from dualcast.lab.prepare import prepare

START = datetime(2023, 2, 14)
LOADS = [100.125, 200, 300.5]
SHEETS = {
    "About": [["Made up for a test"]],
    "Units": [["name", "max", "c1"], ["a", 400, 20], ["b", 100, 30]],
    "Load 1.0": [
        [],
        [None, "Report"],
        [None, "time", "load (MW)"],
        *([None, START + timedelta(hours=k), mw] for k, mw in enumerate(LOADS)),
    ],
}


def save(path, sheets):
    if path.suffix == ".xls":
        book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="YYYY-MM-DD hh:mm")
        for name, rows in sheets.items():
            sheet = book.add_sheet(name)
            for i, row in enumerate(rows):
                for j, cell in enumerate(row):
                    sheet.write(i, j, cell, *[dated] * isinstance(cell, datetime))
        book.save(path)
    else:
        with pd.ExcelWriter(path) as writer:
            for name, rows in sheets.items():
                pd.DataFrame(rows).to_excel(writer, sheet_name=name, header=False, index=False)
    return path


@pytest.mark.parametrize("suffix", [".xlsx", ".xls", ".ods"])
def test_sheets_of_one_workbook_make_a_scenario(tmp_path, suffix):
    save(tmp_path / f"book{suffix}", SHEETS)
    keys = f'units = "book{suffix}#units"\nload = "book{suffix}#Load 1.0"'
    (tmp_path / "s.toml").write_text(f"[problem]\n{keys}")
    prepared = prepare(tmp_path / "s.toml")
    grid = prepared.problem
    assert (grid.names, grid.load.tolist(), grid.start_time) == (["a", "b"], LOADS, START)
    assert f"data/load/book{suffix}" in make_bundle(prepared.scenario, 2).files


def test_the_only_sheet_with_numbers_needs_no_name_and_errors_name_its_row(tmp_path):
    rows = [*SHEETS["Load 1.0"], [None, START, "oops"]]
    table = read_table(save(tmp_path / "b.xlsx", {"About": SHEETS["About"], "Load": rows}))
    with pytest.raises(InputError, match=r"b.xlsx#Load, line 7: 'oops'"):
        table.numbers("load (MW)")


def test_a_sheet_is_never_guessed(tmp_path):
    path = save(tmp_path / "b.xlsx", SHEETS)
    with pytest.raises(InputError, match=r"'About', 'Units', 'Load 1.0'.*b.xlsx#Units"):
        read_table(path)
    with pytest.raises(InputError, match=r"no sheet 'Unit'.*Units"):
        read_table(tmp_path / "b.xlsx#Unit")


def test_text_named_as_a_workbook_is_text(tmp_path):
    (path := tmp_path / "b.xls").write_text("time\tload\n0\t5\n")
    assert read_table(path).numbers("load").tolist() == [5]
    path.write_text("<html><table><tr><td>5</td></tr></table></html>")
    with pytest.raises(InputError, match="web page"):
        read_table(path)


def test_archives_damage_and_far_cells_are_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("load.csv", "load\n5\n")
    (tmp_path / "cut.xlsx").write_bytes(save(tmp_path / "b.xlsx", SHEETS).read_bytes()[:900])
    book = Workbook()
    book.active["A1"], book.active["XFD1048576"] = 1, 2
    book.save(tmp_path / "far.xlsx")
    for name, why in {
        "a.zip": "Unpack it",
        "cut.xlsx": "damaged",
        "far.xlsx": "stray cell",
    }.items():
        with pytest.raises(InputError, match=why):
            read_table(tmp_path / name)

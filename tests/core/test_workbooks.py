import io
import re
import zipfile
from datetime import datetime, timedelta

import pandas as pd
import pytest
import xlwt
from odf.opendocument import OpenDocumentSpreadsheet
from odf.table import CoveredTableCell, Table, TableCell, TableRow
from odf.text import P
from openpyxl import Workbook
from support.problems.grids import build, write

from dualcast.core.errors import InputError
from dualcast.core.tables import sheetdump
from dualcast.core.tables.layout import read_table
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


def save_cells(path, rows, merged=()):
    """'#REF!' is an error and '=1+1' a formula never calculated. `merged` counts from 0."""
    if path.suffix == ".xlsx":
        book = Workbook()
        for row in rows:
            book.active.append(row)
        for top, bottom, left, right in merged:
            book.active.merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
    elif path.suffix == ".xls":
        sheet = (book := xlwt.Workbook()).add_sheet("Sheet")
        for i, j, cell in ((i, j, x) for i, row in enumerate(rows) for j, x in enumerate(row)):
            if str(cell)[0] == "#":
                sheet.row(i).set_cell_error(j, cell.replace("#N/A", "#N/A!"))
            elif cell is not None:
                sheet.write(i, j, xlwt.Formula(cell[1:]) if str(cell)[0] == "=" else cell)
        for each in merged:
            sheet.merge(*each)
    else:
        (book := OpenDocumentSpreadsheet()).spreadsheet.addElement(sheet := Table(name="Sheet"))
        spans = {(top, left): (low - top + 1, end - left + 1) for top, low, left, end in merged}
        for i, row in enumerate(rows):
            sheet.addElement(cells := TableRow())
            for j, cell in enumerate(row):
                high, wide = spans.get((i, j), (1, 1))
                keys = {"numberrowsspanned": high, "numbercolumnsspanned": wide}
                cells.addElement(ods_cell(cell, **keys))
    book.save(path)
    return path


def ods_cell(value, **keys):
    if value is None:
        return CoveredTableCell()
    if not isinstance(value, str):
        return TableCell(valuetype="float", value=value, **keys)
    if value[0] == "=":
        return TableCell(formula=f"of:{value}")
    keys |= {"formula": "of:=1/0", "stringvalue": ""} if value[0] == "#" else {}
    (cell := TableCell(valuetype="string", **keys)).addElement(P(text=value))
    return cell


@pytest.mark.parametrize("suffix", [".xlsx", ".xls", ".ods"])
@pytest.mark.parametrize("cell", ["#DIV/0!", "#N/A", "=10+10"])
def test_an_error_or_an_unsaved_formula_is_named(tmp_path, suffix, cell):
    rows = [["name", "max", "c1", "min"], ["a", 400, 20, 0], ["b", 100, 30, cell]]
    what = "a formula with no saved value" if cell[0] == "=" else cell
    with pytest.raises(InputError, match=f"line 3: 'min' has {what} in cell D3"):
        build(save_cells(tmp_path / f"u{suffix}", rows), load=50)


def test_the_zero_of_a_formula_that_was_never_calculated_is_no_value(tmp_path):
    rows = [["max", "c1", "min"], [400, 20, "=10+10"]]
    with zipfile.ZipFile(save_cells(tmp_path / "a.xlsx", rows)) as book:
        parts = {name: book.read(name) for name in book.namelist()}

    def saved(value):
        with zipfile.ZipFile(tmp_path / "b.xlsx", "w") as book:
            for name, part in parts.items():
                book.writestr(name, re.sub(rb"<v ?/>|<v></v>", b"<v>%d</v>" % value, part))
        return build(tmp_path / "b.xlsx", load=50)

    assert saved(20).fleet.lower.tolist() == [20]
    with pytest.raises(InputError, match="no saved value in cell C2"):
        saved(0)


@pytest.mark.parametrize("last", [[0, "#REF!"], ["=1+1", "=1+1"]])
def test_a_zone_of_errors_or_a_last_row_of_them_is_not_passed_over(tmp_path, last):
    rows = [["hour", "North", "South"], [0, 5, "=2+3" if last[0] else 5], [1, *last]]
    units = write(tmp_path, "u.csv", "max,c1\n100,20")
    with pytest.raises(InputError, match=r" in cell [BC][23]"):
        build(units, load=save_cells(tmp_path / "l.xlsx", rows))


@pytest.mark.parametrize("suffix", [".xlsx", ".xls", ".ods"])
def test_merged_ranges_are_filled_from_their_first_cell(tmp_path, suffix):
    rows = [
        ["Our fleet", None, None, None],
        ["name", "Limits (kW)", None, "c1"],
        [None, "min", "max", None],
        ["a", 10e3, 400e3, 20],
        ["b", None, 100e3, None],
    ]
    merged = [(0, 0, 0, 3), (1, 2, 0, 0), (1, 1, 1, 2), (1, 2, 3, 3), (3, 4, 1, 1), (3, 4, 3, 3)]
    fleet = build(save_cells(tmp_path / f"u{suffix}", rows, merged), load=50).fleet
    assert (fleet.lower.tolist(), fleet.upper.tolist()) == ([10, 10], [400, 100])
    assert fleet.slopes.ravel().tolist() == [20, 20]


def test_no_blank_among_numbers_is_trusted_in_a_format_that_hides_errors():
    with zipfile.ZipFile(data := io.BytesIO(), "w") as book:
        book.writestr("xl/workbook.bin", "")
    rows = [["", "Title", ""], ["name", "min", "max"], ["a", 5.0, 9.0], ["", "", 9.0]]
    assert [error[:2] for error in sheetdump._errors(data.getvalue(), "", rows, [])] == [(3, 1)]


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

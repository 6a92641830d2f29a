"""A program for `workbook.py`: a workbook on its input, and its sheets as JSON on its output.

calamine gives a blank for an error, for a formula with no saved value, and for the rest of a
merged range. So those are looked for in the file itself.
"""

import contextlib
import csv
import io
import json
import re
import sys
from collections.abc import Iterator
from datetime import timedelta
from itertools import product
from typing import Any
from xml.etree.ElementTree import fromstring, iterparse
from zipfile import ZipFile

import xlrd
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

MOST_MEMORY = 1536 << 20
UNSAVED = "#formula with no saved value"
Merged = list[tuple[tuple[int, int], tuple[int, int]]]


def sheets(data: bytes, wanted: str, max_bytes: int) -> dict[str, Any]:
    """The wanted sheet; or else the first two that are shown and hold numbers."""
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    every = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in every]
    chosen = [sheet.name for sheet in every if sheet.visible == SheetVisibleEnum.Visible]
    if wanted:
        alike = [name for name in names if name.strip().casefold() == wanted.strip().casefold()]
        chosen = [wanted] if wanted in names else alike[:1]
    texts: dict[str, str] = {}
    for name in (name for name in chosen if len(texts) < 2):
        sheet = book.get_sheet_by_name(name)
        rows, merged = sheet.to_python(skip_empty_area=False), sheet.merged_cell_ranges or []
        for i, j, error in list(_errors(data, name, rows, merged)):
            rows += [[] for _ in range(i + 1 - len(rows))]
            rows[i] += [""] * (j + 1 - len(rows[i]))
            rows[i][j] = f"{error} in cell {xlrd.cellname(i, j)}"
        text = _text(rows, merged, max_bytes)
        if wanted or re.search(r"(?m)(?:^|\t)(?:[-+]?\d[\d.,e+ -]*(?:\t|$)|#formula)", text):
            texts[name] = text
    return {"names": names, "texts": texts}


def _errors(
    data: bytes, name: str, rows: list[list[Any]], merged: Merged
) -> Iterator[tuple[int, int, str]]:
    if not data.startswith(b"PK"):
        sheet = xlrd.open_workbook(file_contents=data, logfile=sys.stderr).sheet_by_name(name)
        for i, j in product(range(sheet.nrows), range(sheet.ncols)):
            if sheet.cell_type(i, j) == xlrd.XL_CELL_ERROR:
                yield i, j, xlrd.error_text_from_code[sheet.cell_value(i, j)]
            elif (sheet.cell_type(i, j), sheet.cell_value(i, j)) == (xlrd.XL_CELL_TEXT, ""):
                yield i, j, UNSAVED  # or one that gives empty text; .xls saves both alike
    elif "content.xml" in (archive := ZipFile(io.BytesIO(data))).namelist():
        yield from _ods_errors(archive, name, merged)
    elif "xl/workbook.xml" in archive.namelist():
        yield from _xlsx_errors(archive, name)
    else:  # .xlsb does not tell, so no blank among numbers is trusted
        numbers = [{j for j, x in enumerate(row) if isinstance(x, float | int)} for row in rows]
        for i, j in product(range(len(rows)), set().union(*numbers)):
            if numbers[i] and rows[i][j] == "":
                yield i, j, "#N/A or a blank"


def _xlsx_errors(archive: ZipFile, name: str) -> Iterator[tuple[int, int, str]]:
    book = fromstring(archive.read("xl/workbook.xml"))
    link = next(_named(e)["id"] for e in book.iterfind(".//{*}sheet") if e.get("name") == name)
    links = fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(each.attrib["Target"] for each in links if each.get("Id") == link)
    xml = archive.read(target[1:] if target[0] == "/" else f"xl/{target}")
    # A program that cannot calculate saves 0 or nothing, and asks for a calculation on opening.
    stale = any(e.get("fullCalcOnLoad") in ("1", "true") for e in book.iterfind("{*}calcPr"))
    i = -1
    for _, row in iterparse(io.BytesIO(xml)) if re.search(rb"[<:]f[ >/]|t=.e[\"']", xml) else ():
        if row.tag.endswith("}row"):
            i, j = int(row.get("r", i + 2)) - 1, -1
            for cell in row:
                place, value = re.sub(r"\d", "", cell.get("r", "")), cell.findtext("{*}v")
                j = sum((ord(c) - 64) * 26**k for k, c in enumerate(place[::-1])) or j + 2
                j, lacking = j - 1, not value and (cell.get("t") != "str" or value is None)
                if cell.get("t") == "e":
                    yield i, j, value or "#N/A"
                elif cell.find("{*}f") is not None and (lacking or (stale and value in ("0", ""))):
                    yield i, j, UNSAVED
            row.clear()


def _ods_errors(archive: ZipFile, name: str, merged: Merged) -> Iterator[tuple[int, int, str]]:
    """It adds the merged ranges too."""
    tables, i = fromstring(archive.read("content.xml")).iterfind(".//{*}table"), 0
    for row in next(t for t in tables if _named(t)["name"] == name).iterfind(".//{*}table-row"):
        j, down = 0, int(_named(row).get("number-rows-repeated", 1))
        for cell in row:
            own, text = _named(cell), "".join(cell.itertext()).strip()
            across = int(own.get("number-columns-repeated", 1))
            high, wide = (int(own.get(f"number-{x}-spanned", 1)) for x in ("rows", "columns"))
            merged += [((i, j), (i + high - 1, j + wide - 1))] * (high * wide > 1)
            if "formula" in own and (text.startswith(("#", "Err:")) or "value-type" not in own):
                places = product(range(i, i + down), range(j, j + across))
                yield from ((*place, text or UNSAVED) for place in places)
            j += across
        i += down


def _named(element: Any) -> dict[str, str]:
    return {key.rpartition("}")[2]: value for key, value in element.items()}


def _text(rows: list[list[Any]], merged: Merged, max_bytes: int) -> str:
    firsts = (next((k for k, x in enumerate(row) if x != ""), None) for row in rows)
    margin = min((k for k in firsts if k is not None), default=0)
    for (top, left), (bottom, right) in merged:
        cells = rows[top][left:] if top < len(rows) else []
        is_title = left <= margin < right and all(x == "" for x in cells[1:])
        if cells and not is_title:
            for row in rows[top : bottom + 1]:
                row[left : right + 1] = cells[:1] * len(row[left : right + 1])
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for row in rows:
        writer.writerow(map(_cell, row[margin:]))
        if text.tell() > max_bytes:
            raise MemoryError
    return text.getvalue()


def _cell(value: object) -> str:
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return text + "0" * bool(re.search(r"\.\d{3}$", text))  # 1.250 could be 1,250 as text
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return " ".join(str(value).split())


def main() -> None:
    with contextlib.suppress(ImportError, OSError, ValueError):
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (MOST_MEMORY, MOST_MEMORY))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    try:
        answer = sheets(sys.stdin.buffer.read(), sys.argv[2], int(sys.argv[1]))
    except MemoryError:
        answer = {"error": "too large"}
    except BaseException as error:  # the library's panics are no Exception
        answer = {"error": str(error)}
    json.dump(answer, sys.stdout)


if __name__ == "__main__":
    main()

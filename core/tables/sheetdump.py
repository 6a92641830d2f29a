"""A program for `workbook.py`: a workbook on its input, and its sheets as JSON on its output."""

import contextlib
import csv
import io
import json
import re
import sys
from datetime import timedelta
from typing import Any

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

MOST_MEMORY = 1536 << 20


def sheets(data: bytes, wanted: str, max_bytes: int) -> dict[str, Any]:
    """The wanted sheet; or else the first two that are shown and hold numbers."""
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    every = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in every]
    if wanted:
        alike = [name for name in names if name.strip().casefold() == wanted.strip().casefold()]
        chosen = [wanted] if wanted in names else alike[:1]
    else:
        chosen = [sheet.name for sheet in every if sheet.visible == SheetVisibleEnum.Visible]
    texts = {}
    for name in chosen:
        text = _text(book.get_sheet_by_name(name).to_python(skip_empty_area=False), max_bytes)
        if wanted or re.search(r"(?m)(?:^|\t)[-+]?\d[\d.,e+ -]*(?:\t|$)", text):
            texts[name] = text
        if len(texts) > 1:
            break
    return {"names": names, "texts": texts}


def _text(rows: list[list[Any]], max_bytes: int) -> str:
    margin = min(
        (next(k for k, x in enumerate(row) if x != "") for row in rows if any(row)), default=0
    )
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

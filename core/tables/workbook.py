"""One sheet of a workbook, as tab-separated text whose lines are the sheet's rows."""

import json
import subprocess
import sys
from pathlib import Path

from dualcast.core.errors import InputError, suggest
from dualcast.core.tables.sheetnames import split_sheet
from dualcast.core.tables.text import read_bytes

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
DUMPER = Path(__file__).with_name("sheetdump.py")
PATIENCE = 60  # seconds


def read_sheet(path: Path, max_bytes: int) -> tuple[Path, str] | None:
    """The path with its sheet, and the text. None if the file is text, whatever its name."""
    file, sheet = split_sheet(path)
    data, name = read_bytes(Path(file), max_bytes), sheet[1:]
    if not data.startswith(SIGNATURES):
        if sheet:
            raise InputError(f"{file} is not a workbook, so it has no sheets. Remove '{sheet}'.")
        return None
    # In a process of its own: a small file can make the library ask for any memory, and abort.
    command = [sys.executable, "-P", str(DUMPER), str(max_bytes), name]
    try:
        done = subprocess.run(command, input=data, capture_output=True, timeout=PATIENCE)
        answer = json.loads(done.stdout)
    except (subprocess.TimeoutExpired, ValueError):
        answer = {"error": "too large"}
    if answer.get("error", "").startswith(("too large", "Cell limit")):
        why = f"too large to read: a sheet may hold {max_bytes / 2**20:g} MiB of text"
        raise InputError(f"{file} is {why}. Delete any stray cell far away, or save it as CSV.")
    if "error" in answer:
        why = f"a zip archive, or a workbook that is damaged or locked ({answer['error'][:100]})"
        raise InputError(f"{file} is {why}. Unpack it, or save the sheet as CSV.")
    names, texts = answer["names"], answer["texts"]
    if name and not texts:
        raise InputError(f"{file} has no sheet '{name}'. {suggest(name, names)}")
    if not texts:
        raise InputError(f"{file} has no sheet with numbers. Check that it is the right file.")
    if len(texts) > 1:
        mend = f'Name one after the file, as in "{Path(file).name}#{next(iter(texts))}".'
        raise InputError(f"{file} has the sheets {', '.join(map(repr, names[:20]))}. {mend}")
    ((name, text),) = texts.items()
    return Path(f"{file}#{name}"), text

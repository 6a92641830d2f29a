"""The text of a file, however it was saved."""

import codecs
import contextlib
import re
import stat
from pathlib import Path

from dualcast.core.errors import InputError
from dualcast.core.tables.words import vocabulary

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
MARKS = dict.fromkeys((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32")
MARKS |= dict.fromkeys((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16")
WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}
LEGACY = ["cp932", "gb18030", "cp949", "big5", "euc-jp", "koi8-r", "cp850"]
LEGACY += [f"cp{page}" for page in range(1250, 1258)]
UNIT_SIGNS = ["万k", "千k", "만k", "千瓦", "兆瓦", "квт", "мвт", "°c"]
NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3}|[a-z][\ufffd¹¿ýþð]|[a-z][³¼½¾¥¯†‡ˆ‰„”][a-z]")
NOT_TEXT = {
    b"PK\x03\x04": "a workbook or zip archive, where text is needed. Save it as text, or unpack it",
    b"\xd0\xcf\x11\xe0": "a workbook, where text is needed. Save it as text",
    b"\x1f\x8b": "compressed. Unpack it",
    b"%PDF": "a PDF. Save the data as text",
    b"{\\rtf": "rich text. Save it as plain text",
    b"MATLAB 5.0": "a binary MAT-file. Save the case as a .m file with savecase",
    b"MATLAB 7.3": "a binary MAT-file. Save the case as a .m file with savecase",
}
CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a\x1c-\x1f]")
MARKUP = re.compile(r"(?i)\ufeff?\s*<(?:\?xml|!doctype|html|table)\b")
SAMPLE = 4096


def read_text(path: Path, max_bytes: int) -> str:
    """The file decoded, with no byte-order mark and with every line ending as a newline."""
    data = read_bytes(Path(path), max_bytes)
    for signature, complaint in NOT_TEXT.items():
        if data.startswith(signature):
            raise InputError(f"{path} is {complaint}.")
    text = _decode(data)
    if text is None or CONTROL.search(text, 0, min(SAMPLE, len(text) - 1)) or "\0" in text:
        raise InputError(f"{path} is not a text file, or is damaged. Save it as UTF-8 text.")
    if MARKUP.match(text):
        raise InputError(f"{path} is a web page or XML. Open it, and save the data as CSV.")
    # Joined files keep their marks; DOS ends a file with Ctrl-Z.
    return text.replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path} is a folder. Name a file in it.")
        if not stat.S_ISREG(status.st_mode):  # a pipe or a device could keep us waiting for ever
            raise InputError(f"{path} is not an ordinary file. Save its contents to one.")
        if status.st_size > max_bytes:
            raise InputError(
                f"{path} is too large: {status.st_size / 2**20:,.1f} MiB, and the limit is "
                f"{max_bytes / 2**20:g} MiB. Check that it is the right file, or cut it down."
            )
        return path.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path} does not exist. Check its name and folder.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def _decode(data: bytes) -> str | None:
    found = [encoding for mark, encoding in MARKS.items() if data.startswith(mark)]
    head = data[:SAMPLE]  # unmarked UTF-16 shows itself by a zero in every other byte
    found += [f"utf-16-{'bl'[k]}e" for k in (1, 0) if head[k::2].count(0) > len(head) / 4]
    try:
        return data.decode(found[0] if found else "utf-8")
    except UnicodeDecodeError:
        return None if found else _decode_legacy(data)


def _decode_legacy(data: bytes) -> str:
    """A header is too short for a detector alone, so words that tables use come first."""
    import chardet

    data = data.removeprefix(codecs.BOM_UTF8)
    sample = b"\n".join([line for line in data.splitlines() if not line.isascii()][:200])
    guesses = chardet.detect_all(sample, ignore_threshold=True, include_encodings=LEGACY)
    names = [guess["encoding"] or "cp1252" for guess in guesses] + LEGACY
    names[:0] = ["cp1252"] * (not NOT_WESTERN.search(sample.decode("cp1252", "replace")))
    text = data.decode("utf-8", "surrogateescape")
    strays = len(text) - len(text.encode("utf-8", "ignore").decode())
    names[:0] = ["utf-8"] * (len(text) - len(text.encode("ascii", "ignore")) >= 2 * strays)
    listed = (word.strip("*") for each in vocabulary("roles").values() for word in each)
    known = [word for word in listed if len(word) > 1 and not word.isascii()] + UNIT_SIGNS
    readings = {name: sample.decode(name, "replace").lower() for name in names}
    for name in sorted(readings, key=lambda name: -sum(map(readings[name].count, known))):
        with contextlib.suppress(UnicodeDecodeError):  # UTF-8 may have had a second editor
            return text.translate(WINDOWS_1252) if name == "utf-8" else data.decode(name)
    return data.decode("latin-1")

"""A study's folder, its tables and its progress bar."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryFile

from dualcast.core.errors import InputError
from dualcast.core.progress import ProgressBar
from dualcast.lab.prepare import fresh_folder
from dualcast.lab.results.export import write_rows
from dualcast.lab.study.workers import Tick, unheard


def empty_folder(out: str | Path | None, name: str) -> Path:
    folder = fresh_folder(out, name)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.iterdir()):
            raise InputError(f"{folder} is not empty, and is never overwritten. Name a new folder.")
        TemporaryFile(dir=folder).close()  # better to learn now than after the long wait
    except OSError as error:
        raise InputError(f"Cannot write {folder}: {error.strerror}. Name another folder.") from None
    return folder


def write_table(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        write_rows(file, [header, *rows])


@contextmanager
def progress_bar(label: str, total: int, shown: bool) -> Iterator[Tick]:
    if shown and total:
        with closing(ProgressBar(total, label)) as bar:
            yield bar.advance
    else:
        yield unheard

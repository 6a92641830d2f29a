"""A study's folder, its tables and its progress bar."""

import csv
import math
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryFile

from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn

from dualcast.core.errors import InputError
from dualcast.lab.prepare import fresh_folder
from dualcast.lab.results.export import as_text
from dualcast.lab.study.workers import Tick, unheard

LOG_EVERY = 10.0  # seconds between progress lines when stderr is no terminal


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
        writer = csv.writer(file)
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)


def _cell(value: object) -> object:
    if isinstance(value, float) and math.isnan(value):
        return None
    return as_text(value) if isinstance(value, str) else value


@contextmanager
def progress_bar(label: str, total: int, shown: bool) -> Iterator[Tick]:
    """On stderr: a moving bar in a terminal, and a line now and then in a log."""
    console = Console(stderr=True)
    if not shown or not total:
        yield unheard
        return
    live = console.is_terminal or console.is_jupyter
    columns = (*Progress.get_default_columns(), TimeElapsedColumn())
    with Progress(*columns, console=console, redirect_stdout=False) as bar:
        task, logged = bar.add_task(label, total=total), time.monotonic()

        def tick(amount: int) -> None:
            nonlocal logged
            bar.advance(task, amount)
            if not live and not bar.finished and time.monotonic() - logged > LOG_EVERY:
                logged = time.monotonic()
                console.print(bar.get_renderable())

        yield tick

"""A run as tidy CSV files, which are safe to open in a spreadsheet."""

import csv
import math
import re
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import TextIO

import numpy as np

from dualcast.core.analysis.terms import Rows
from dualcast.core.errors import InputError, RunError
from dualcast.lab.results.arrays import history_of
from dualcast.lab.results.run import Run

# Wherever a spreadsheet may begin a cell: in much of the world it splits lines at semicolons.
FORMULA = re.compile(r'(?:^|(?<=[;\t\r\n]))(?=[\s"]*[=+\-@＝＋－＠])')
ROWS_AT_ONCE = 1024


def write_rows(file: TextIO, rows: Iterable[Iterable[object]]) -> None:
    """NaN is left blank. Open the file with newline=""."""
    text = cache(as_text)  # names repeat in every round

    def cell(value: object) -> object:
        if isinstance(value, float):
            return None if math.isnan(value) else value
        return text(value) if isinstance(value, str) else value

    csv.writer(file).writerows(map(cell, row) for row in rows)


def as_text(text: str) -> str:
    """The text, with an apostrophe before anything that a spreadsheet would run as a formula."""
    return FORMULA.sub("'", text)


def export(run: Run, folder: str | Path, say: Callable[[str], object] = print) -> list[Path]:
    """Write the run's tables into `folder`, all of them or none. No file is overwritten.

    `say` is told what a table leaves out.
    """
    folder = Path(folder).expanduser()
    tables = {"rounds": _rounds(run), "events": _events(run)}
    if not run._private:
        tables = {"decisions": _decisions(run), "measurements": _measurements(run), **tables}
    history = history_of(run) if run.rounds else None
    sheets = list(run.problem.analysis().sheets(history)) if history else []
    tables |= {sheet.name: sheet.rows for sheet in sheets}
    paths = [folder / f"{name}.csv" for name in tables]
    if taken := next((path for path in paths if path.exists()), None):
        raise InputError(f"{taken} exists already. Remove it, or choose another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make {folder}: {error.strerror}. Choose another.") from None
    # Excel reads UTF-8 only with a byte-order mark, which some other programs trip over.
    units = run.problem.analysis().coordinate_names()
    texts = [*run.names, *units, *(event.text for event in run.events)]
    texts += [text for sheet in sheets for text in sheet.texts]
    encoding = "utf-8" if all(map(str.isascii, texts)) else "utf-8-sig"
    written = []
    try:
        for path, rows in zip(paths, tables.values(), strict=True):
            with path.open("x", encoding=encoding, errors="replace", newline="") as file:
                written.append(path)
                write_rows(file, rows)
    except BaseException as error:
        for path in written:
            path.unlink(missing_ok=True)
        if isinstance(error, OSError):
            raise RunError(f"Cannot write to {folder}: {error.strerror}. Choose another.") from None
        raise
    for note in filter(None, (sheet.note for sheet in sheets)):
        say(f"Note: {note}")
    return paths


def _decisions(run: Run) -> Rows:
    history, analysis = history_of(run), run.problem.analysis()
    lagging = bool(history and history.lagging)
    yield "round", "node", "name", *analysis.decision_header, *["reached"] * lagging
    if not history:
        return
    labels = iter(analysis.coordinate_names())
    columns = [
        (node, run.names[node], next(labels, k))
        for node, p in enumerate(history.dimensions.tolist())
        for k in range(p)
    ]
    for block in history.stream.blocks():
        table = np.stack([block.decisions, block.reached][: 1 + lagging], axis=-1)
        for t, points in enumerate(table, block.rows.start + 1):
            for column, values in zip(columns, points.tolist(), strict=True):
                if not math.isnan(values[0]):
                    yield t, *column, *values


def _measurements(run: Run) -> Rows:
    m, history = range(len(run.senses)), history_of(run)
    yield "round", "node", "name", "loss", *_numbered("constraint", m), *_numbered("dual", m)
    for block in history.stream.blocks() if history else ():
        table = np.concatenate((block.values, block.duals), axis=2)
        for t, live, numbers in zip(block.rounds.tolist(), block.live, table, strict=True):
            values = numbers.tolist()
            for node in np.flatnonzero(live).tolist():
                yield t, node, run.names[node], *values[node]


def _numbered(name: str, indices: Iterable[int]) -> list[str]:
    return [f"{name}_{k}" for k in indices]


def _rounds(run: Run) -> Rows:
    columns: dict[str, np.ndarray | None] = {
        "round": np.arange(1, run.rounds + 1),
        "live_nodes": run._live.counts(),
    }
    if history := history_of(run):
        losses, totals = history.total_loss, history.totals
        columns |= {"loss": losses, "optimal_loss": run.optimal_losses}
        for name, values in (("constraint", totals), ("optimal_dual", run.optimal_multipliers)):
            if values is not None:
                columns |= dict(zip(_numbered(name, range(len(values.T))), values.T, strict=True))
        if run.rounds:
            columns |= run.problem.analysis().round_columns(history)
    elif not run._private:
        columns["loss"] = np.empty(0)
    columns |= {
        "round_seconds": run.round_seconds,
        "barrier_seconds": run.barrier_seconds,
        "missed_messages": run.missed,
        "late_messages": run.late,
        "dropped_messages": run.dropped,
        "overrun": run.overruns.astype(np.int64),
    }
    if (ages := run._ages).stale.any():
        columns["stale_messages"] = ages.stale
        _, mean, most = np.nan_to_num(ages.figures(), copy=False)
        columns["mean_age"], columns["highest_age"] = mean, most.astype(np.int64)
    known = {name: values for name, values in columns.items() if values is not None}
    yield list(known)
    for first in range(0, run.rounds, ROWS_AT_ONCE):
        parts = (values[first : first + ROWS_AT_ONCE].tolist() for values in known.values())
        yield from zip(*parts, strict=True)


def _events(run: Run) -> Rows:
    yield "round", "kind", "node", "text"
    for event in run.events:
        yield event.round, event.kind, event.node, event.text

"""`simulate` over every combination of some settings and seeds, into one table and one plot."""

import json
import math
import re
import sys
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from textwrap import shorten
from typing import Any

import numpy as np

from dualcast.core.errors import InputError, suggest
from dualcast.core.logs import log
from dualcast.core.model.problem import problem_class
from dualcast.core.scenario.loader import Source
from dualcast.core.scenario.unused import unused_keys
from dualcast.core.usercode import name_of
from dualcast.lab.study.compare.comparison import Band
from dualcast.lab.study.figures import draw_sweep
from dualcast.lab.study.output import empty_folder, progress_bar, write_table
from dualcast.lab.study.sweep.cells import (
    MOST_CELLS,
    Cell,
    Summary,
    check_varied,
    failure,
    fingerprint,
    make_cells,
)
from dualcast.lab.study.sweep.pools import check_fit_for_dask, run_locally, run_on_dask
from dualcast.lab.study.workers import MOST_JOBS, check_count, refuse_nesting

# After the problem's own, the first of each that the summaries hold is plotted.
USUAL_METRICS = (("dynamic_regret", "loss"), ("violation",))
TIMINGS = ("_seconds", "_per_second")  # these tell of the machine, not of the settings
MANY_CELLS = 500  # more take a noticeable time to check
ARRAY_LABEL = 30  # characters


@dataclass(frozen=True)
class Sweep:
    """`rows` is sweep.csv: one for each combination and seed. pandas.DataFrame takes it as is."""

    folder: Path
    rows: list[dict[str, Any]]
    skipped: int  # cells that an earlier call had finished

    @property
    def failed(self) -> list[dict[str, Any]]:
        return [row for row in self.rows if row["status"] != "finished"]


def sweep(
    scenario: Source = "demo",
    out: str | Path | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    vary: Mapping[str, Iterable[Any]] | None = None,
    seeds: int = 1,
    plot: Sequence[str] = (),
    scheduler: str | None = None,
    jobs: int | None = None,
    progress: bool = False,
) -> Sweep:
    """Simulate each combination of `vary` (dotted key: values) with `seeds` seeds.

    The same call again skips the cells that are done, and tries those that failed once more.
    `plot` names the columns to draw, and `scheduler` is the address of a Dask cluster.
    """
    refuse_nesting()
    check_count("seeds", seeds, MOST_CELLS)
    check_count("jobs", 1 if jobs is None else jobs, MOST_JOBS)
    varied = check_varied(vary or {})
    if "seed" in varied and seeds > 1:
        raise InputError("Either vary seed or give a number of seeds, not both.")
    count = seeds * math.prod(map(len, varied.values()))
    if count > MOST_CELLS:
        sizes = [f"{len(values):,} of {key}" for key, values in varied.items()]
        raise InputError(
            f"The sweep has {count:,} cells ({' × '.join([*sizes, f'{seeds:,} seed(s)'])}), and "
            f"the limit is {MOST_CELLS:,}. Give fewer values or seeds, or make several sweeps."
        )

    def say(text: str) -> None:
        if progress:
            print(text, file=sys.stderr)

    if count > MANY_CELLS:
        say(f"Checking {count:,} cells.")
    cells = make_cells(scenario, overrides or {}, varied, seeds)
    scenarios = {cell.key: cell.scenario for cell in cells if cell.scenario}
    for note in dict.fromkeys(n for each in scenarios.values() for n in unused_keys(each, "sweep")):
        log.warning("Note: %s", note)
    if scheduler:
        for each in scenarios.values():
            check_fit_for_dask(each)
    name = next(iter(scenarios.values())).name
    if out is None:  # named after the question, so that asking it again finds the folder
        question = fingerprint([scenario, overrides or {}, list(varied)])[:8]
        out = Path("runs", re.sub(r"[^\w.-]+", "-", f"sweep-{name[:40]}-{question}"))
    store = Store(Path(out).expanduser())
    summaries = {key: summary for key in scenarios if (summary := store.get(key))}
    todo = {key: each for key, each in scenarios.items() if key not in summaries}

    if summaries:
        say(f"{len(summaries)} of {len(scenarios)} cells are already done in {store.folder}.")
    try:
        with progress_bar("Sweeping", len(todo), progress) as tick:

            def done(key: str, summary: Summary) -> None:
                summaries[key] = summary
                if summary["status"] == "finished":
                    store.put(key, summary)
                tick(1)

            if todo and scheduler:
                run_on_dask(todo, done, scheduler, say)
            elif todo:
                run_locally(todo, done, jobs)
    finally:
        rows = _rows(cells, varied, summaries)
        header = list(rows[0])
        write_table(store.folder / "sweep.csv", header, (map(_plain, r.values()) for r in rows))
    _plot(store.folder / "sweep", name, cells, rows, varied, plot)
    return Sweep(store.folder, rows, len(scenarios) - len(todo))


class Store:
    """The summaries of finished cells, a file each."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._cells = folder, folder / "cells"
        if not self._cells.is_dir():
            empty_folder(folder, "")
            self._cells.mkdir()

    def get(self, key: str) -> Summary | None:
        try:
            summary: Summary = json.loads((self._cells / f"{key}.json").read_bytes())
        except (OSError, ValueError):
            return None  # not begun, or cut off while it was being written
        return summary if "warnings" in summary else None  # version 0.1.0 checked no cell

    def put(self, key: str, summary: Summary) -> None:
        (self._cells / f"{key}.json").write_text(json.dumps(summary), encoding="utf-8")


def _rows(
    cells: Sequence[Cell], varied: Mapping[str, list[Any]], summaries: Mapping[str, Summary]
) -> list[dict[str, Any]]:
    rows = []
    for cell in cells:
        row = {key: varied[key][place] for key, place in zip(varied, cell.places, strict=True)}
        row.setdefault("seed", cell.scenario.seed if cell.scenario else None)
        summary = summaries.get(cell.key, {"status": "pending"})
        if cell.scenario is None:
            summary = failure(InputError(cell.refusal))
        row["status"] = summary["status"]
        row["warnings"] = " ".join(each["kind"] for each in summary.get("warnings", ())) or None
        for key, value in summary.items():
            if (value is None or isinstance(value, int | float)) and not key.endswith(TIMINGS):
                row.setdefault(key, value)
        rows.append(row | {"error": summary.get("error")})
    columns = [*dict.fromkeys(key for row in rows for key in row if key != "error"), "error"]
    return [{column: row.get(column) for column in columns} for row in rows]


def _plain(value: Any) -> Any:
    """A setting as it would be typed."""
    if isinstance(value, bool | list | tuple | Mapping | np.ndarray):
        return json.dumps(value, default=_listed, ensure_ascii=False)
    if callable(value):
        return name_of(value)
    return str(value) if isinstance(value, Path) else value


def _listed(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else str(value)


def _labels(values: Sequence[Any]) -> list[str]:
    """Long arrays are cut short. Labels that are then alike, as lambdas' are too, get numbers."""
    texts = [
        shorten(str(_plain(v)), ARRAY_LABEL) if isinstance(v, np.ndarray) else str(_plain(v))
        for v in values
    ]
    counts = Counter(texts)
    return [
        f"{text} ({place})" if counts[text] > 1 else text for place, text in enumerate(texts, 1)
    ]


def _plot(
    stem: Path,
    name: str,
    cells: Sequence[Cell],
    rows: Sequence[dict[str, Any]],
    varied: Mapping[str, list[Any]],
    asked: Sequence[str],
) -> None:
    finished = [(c, row) for c, row in zip(cells, rows, strict=True) if row["status"] == "finished"]
    if not finished:
        for suffix in (".png", ".pdf"):
            stem.with_suffix(suffix).unlink(missing_ok=True)  # it would show an earlier sweep
        return
    known = [key for key in rows[0] if any(isinstance(r[key], int | float) for _, r in finished)]
    metrics = [asked] if isinstance(asked, str) else list(asked)
    for metric in metrics:
        if metric not in known:
            raise InputError(
                f"{stem}.csv is written, but has no numbers under '{metric}' to plot. "
                + suggest(metric, known)
            )
    if not metrics:
        scenario = next(cell.scenario for cell, _ in finished if cell.scenario)
        choices = zip(problem_class(scenario.problem.kind).headline, USUAL_METRICS, strict=True)
        firsts = (next((m for m in (own, *usual) if m in known), "") for own, usual in choices)
        metrics = list(filter(None, firsts))

    key, *others = list(varied) or ["seed"]
    values = varied[key] if varied else [row["seed"] for row in rows]
    labels = {other: _labels(varied[other]) for other in others}
    lines: dict[str, list[list[dict[str, Any]]]] = defaultdict(lambda: [[] for _ in values])
    for cell, row in finished:
        chosen = zip(others, cell.places[1:], strict=True)
        label = ", ".join(f"{other} = {labels[other][place]}" for other, place in chosen)
        lines[label][cell.places[0] if varied else row["seed"] - values[0]].append(row)
    panels = {m: {label: _band(line, m) for label, line in lines.items()} for m in metrics}
    if not all(type(value) in (int, float) for value in values):
        values = _labels(values)
    seeds = max(len(point) for line in lines.values() for point in line)
    title = f"{name}: mean of {seeds} seeds, 95 % intervals" if seeds > 1 else name
    draw_sweep(stem, title, key, values, panels)


def _band(line: Sequence[Sequence[dict[str, Any]]], metric: str) -> Band:
    samples = ([row[metric] for row in point if row[metric] is not None] for point in line)
    return Band(*np.array([Band.of(np.array(each or [np.nan], float)) for each in samples]).T)

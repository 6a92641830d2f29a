"""What the accuracy tables share: scenarios, figures and their targets."""

import os
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import dualcast
from dualcast.lab.results.arrays import history_of

PGLIB = "pglib_opf_case"


class NoData(Exception):
    pass


@dataclass(frozen=True)
class Figure:
    value: float
    form: str = "{:.4f} %"
    most: float | None = None  # the target

    @property
    def missed(self) -> bool:
        return self.most is not None and not self.value <= self.most

    @property
    def shown(self) -> str:
        form = self.form if abs(self.value) < 1e9 else re.sub("{.*}", "{:.2e}", self.form)
        return form.format(round(self.value, 4) + 0.0).replace("-", "−")  # no "-0.0000"

    def __str__(self) -> str:
        return self.shown + ("" if self.most is None else f" (≤ {self.most:g})".replace("-", "−"))


Measure = Callable[[int], list[Figure]]  # of a seed
Rows = Iterator[tuple[str, Measure]]


@contextmanager
def simulated(scenario: Callable[[Path], dict], seed: int) -> Iterator[dualcast.Run]:
    """`scenario` is given a folder for any files that it needs."""
    with tempfile.TemporaryDirectory() as scratch:
        table = {**scenario(Path(scratch)), "seed": seed}
        yield dualcast.simulate(table, Path(scratch) / "run", report=False)


def grid(units: str | Path, *, rounds: int = 2000, **problem: object) -> dict:
    return {"rounds": rounds, "problem": {"kind": "grid", "units": str(units), **problem}}


def case(name: str, **problem: object) -> Callable[[Path], dict]:
    return lambda _: grid(name, **problem)


def changed(scenario: Callable[[Path], dict], **tables: object) -> Callable[[Path], dict]:
    return lambda folder: {**scenario(folder), **tables}


def rts_file(name: str) -> str:
    if not (folder := os.environ.get("DUALCAST_RTS_GMLC")):
        raise NoData
    return str(Path(folder, name).absolute())


def two_days(units: str | Path, start: str = "2020-07-06", **problem: object) -> dict:
    load = rts_file("DAY_AHEAD_regional_Load.csv")
    return grid(units, rounds=2880, load=load, start=start, **problem)


def moving(name: str, **problem: object) -> Callable[[Path], dict]:
    return lambda _: two_days(name, load_peak="case", **problem)


moving_118 = moving("case118")


def capped_rts(_: Path) -> dict:
    return two_days(
        rts_file("gen.csv"),
        unit_types=["thermal", "wind"],
        availability=rts_file("DAY_AHEAD_wind.csv"),
        relax_minimums=True,
        co2_cap=3000,
    )


def dispatch(
    scenario: Callable[[Path], dict],
    *targets: float | None,
    kind: str = "tracking",
    **learner: object,
) -> Measure:
    """Imbalance, cost gap and, under a cap, CO₂ over it. Targets are in that order, in %."""

    def measure(seed: int) -> list[Figure]:
        with simulated(changed(scenario, learner={"kind": kind, **learner}), seed) as run:
            scores = [run.summary[key] for key in ("imbalance", "cost_gap", "co2_over_cap")]
        limits = (*targets, None, None, None)
        return [Figure(100 * s, most=limits[k]) for k, s in enumerate(scores) if s is not None]

    return measure


def settled_after(values: np.ndarray, limit: float, most: int | None) -> Figure:
    """The rounds that pass before the values are under the limit for good."""
    over = np.flatnonzero(~(values < limit))
    return Figure(over[-1] + 1 if len(over) else 0, "{:.0f} rounds", most)


def by_round(run: dualcast.Run) -> tuple[np.ndarray, np.ndarray]:
    """Imbalance and cost gap, as fractions."""
    history = history_of(run)
    imbalance = np.abs(history.totals[:, 0]) / run.problem.load_by_round(run.rounds)
    return imbalance, history.cost_gaps

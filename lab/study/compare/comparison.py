"""What a comparison found, and its tables."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from dualcast.core.arrays import Floats, Ints
from dualcast.lab.study.compare.search import Found
from dualcast.lab.study.output import write_table

CONFIDENCE = 0.95


class Band(NamedTuple):
    """A mean and its confidence interval (Student's t). One sample gives no interval: NaN."""

    mean: Floats
    low: Floats
    high: Floats

    @classmethod
    def of(cls, samples: Floats) -> "Band":
        """Over the first axis."""
        count, mean = len(samples), samples.mean(axis=0)
        half = np.full_like(mean, np.nan)
        if count > 1:
            half = stdtrit(count - 1, (1 + CONFIDENCE) / 2) * samples.std(axis=0, ddof=1)
        return cls(mean, mean - half / count**0.5, mean + half / count**0.5)


@dataclass(frozen=True)
class Comparison:
    """`samples[learner][metric]` is (realisations, rounds): a sum up to round t, divided by t."""

    name: str
    folder: Path
    rounds: Ints
    samples: dict[str, dict[str, Floats]]
    searches: dict[str, tuple[tuple[str, ...], Found]]  # with the constants' names
    notes: list[str]  # what was left out, and why
    units: dict[str, str]  # of each metric; empty if it has none

    @property
    def metrics(self) -> list[str]:
        return list(next(iter(self.samples.values())))

    @property
    def headline(self) -> list[str]:
        """The metrics of the figures: regret (or else loss), and violation if there can be any."""
        first = "dynamic_regret" if "dynamic_regret" in self.metrics else "loss"
        return [metric for metric in (first, "violation") if metric in self.metrics]

    def band(self, learner: str, metric: str) -> Band:
        return Band.of(self.samples[learner][metric])

    def write_tables(self) -> None:
        columns = [metric + end for metric in self.metrics for end in ("", "_low", "_high")]
        curves = []
        for learner in self.samples:
            numbers = np.concatenate([self.band(learner, metric) for metric in self.metrics]).T
            curves += [
                [learner, t, *row]
                for t, row in zip(self.rounds.tolist(), numbers.tolist(), strict=True)
            ]
        write_table(self.folder / "curves.csv", ["learner", "round", *columns], curves)
        finals = (
            [learner, realisation, *row]
            for learner, samples in self.samples.items()
            for realisation, row in enumerate(np.array([*samples.values()])[..., -1].T.tolist())
        )
        write_table(self.folder / "final.csv", ["learner", "realization", *self.metrics], finals)
        constants = (
            [learner, name, value, *ends]
            for learner, (names, found) in self.searches.items()
            for name, value, ends in zip(
                names, found.constants.tolist(), found.ranges.tolist(), strict=True
            )
        )
        header = ["learner", "constant", "value", "first_low", "first_high"]
        write_table(self.folder / "constants.csv", header, constants)
        text = "".join(f"{note}\n" for note in self.notes)
        (self.folder / "notes.txt").write_text(text, encoding="utf-8")

    def __str__(self) -> str:
        """Each learner at the last round."""
        width = max(map(len, ["learner", *self.samples]))
        heads = "".join(f"{metric.replace('_', ' ') + ' / T':>24}" for metric in self.headline)
        lines = [f"{'learner':{width}}{heads}"]
        for learner in self.samples:
            cells = (final_text(self.band(learner, metric)) for metric in self.headline)
            lines.append(f"{learner:{width}}" + "".join(f"{cell:>24}" for cell in cells))
        return "\n".join([*lines, "", *self.notes])


def final_text(band: Band) -> str:
    mean, half = band.mean[-1], band.high[-1] - band.mean[-1]
    return figure_text(mean) + (f" ± {figure_text(half, 2)}" if half > 1e-9 * abs(mean) else "")


def figure_text(value: float, digits: int = 4) -> str:
    """Rounded to some significant digits, with no exponent unless it is tiny or huge."""
    return f"{float(f'{value:.{digits}g}'):,.9g}"

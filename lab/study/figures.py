"""The figures of a comparison and of a sweep. No pyplot: a caller's own figures are left alone."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, NullFormatter

from dualcast.core.arrays import Floats, Ints
from dualcast.lab.study.compare.comparison import Band, Comparison, figure_text, final_text

STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a user's names stay text
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "font.size": 10,
    "legend.frameon": False,
    "pdf.fonttype": 42,
}
# Okabe and Ito's colours, which stay apart for the colour-blind.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9")
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = COLOURS
DASHES = ("-", "--", ":", "-.")
LOOKS = {
    "one-point-theorem": (ORANGE, ":"),
    "two-point-theorem": (BLUE, ":"),
    "one-point-auto": (ORANGE, "-"),
    "two-point-auto": (BLUE, "-"),
    "tracking": ("#882255", "-"),
    "tracking-one-reading": ("#999933", "--"),
    "two-point-searched": (SKY, "-."),
    "full-information": ("#888888", "-."),
    "chen-giannakis-one-point": (RED, "--"),
    "chen-giannakis-two-point": (GREEN, "--"),
    "after-cao-liu": (PURPLE, "--"),
}
FILES = {"dynamic_regret": "regret"}
ZOOM = 2  # the close-up holds the learners within this factor of the median
DECADES = 9  # the most that a logarithmic axis shows

Curve = tuple[str, Band, tuple[str, str]]


def draw_comparison(comparison: Comparison) -> None:
    own = cycle([(colour, dash) for colour in ("black", "#8c510a") for dash in DASHES])
    looks = {name: LOOKS.get(name) or next(own) for name in comparison.samples}
    for metric in comparison.headline:
        curves = [(name, comparison.band(name, metric), look) for name, look in looks.items()]
        curves.sort(key=lambda curve: -curve[1].mean[-1])
        count = len(comparison.samples[curves[0][0]][metric])
        unit = comparison.units[metric] and f" ({comparison.units[metric]})"
        size = 10, 4.4 + 0.11 * len(curves)
        with _saved(comparison.folder / FILES.get(metric, metric), size) as figure:
            whole, close = figure.subplots(1, 2)
            lines = _draw_curves(whole, comparison.rounds, curves, slice(None))
            _fit_scale(whole, np.array([band.mean for _, band, _ in curves]))
            late = slice(int(np.searchsorted(comparison.rounds, comparison.rounds[-1] / 4)), None)
            sizes = np.abs([band.mean[late] for _, band, _ in curves]).mean(axis=1)
            reach = ZOOM * max(np.median(sizes), min(sizes[sizes > 0], default=0))
            best = [curve for curve, each in zip(curves, sizes, strict=True) if each <= reach]
            _draw_curves(close, comparison.rounds, best, late)
            whole.set(title="Every learner", ylabel=f"{metric.replace('_', ' ')} / t{unit}")
            close.set(title="Close-up, on a linear scale")
            bands = f"mean of {count} realisations, 95 % bands" if count > 1 else "one realisation"
            figure.suptitle(f"{comparison.name}: {bands}")
            labels = [f"{name}: {final_text(band)}" for name, band, _ in curves]
            figure.legend(lines, labels, loc="outside lower center", ncols=2, handlelength=3)


def draw_sweep(
    path: Path,
    title: str,
    key: str,
    values: Sequence[float] | Sequence[str],
    panels: Mapping[str, Mapping[str, Band]],
) -> None:
    """A panel for each metric, and in it a line for each setting of the other keys."""
    named = isinstance(values[0], str)
    x = np.arange(len(values)) if named else np.array(values)
    order = np.argsort(x)
    count = max(map(len, panels.values()))
    with _saved(path, (max(4.6 * len(panels), 6), 3.8 + 0.11 * count)) as figure:
        (row,) = figure.subplots(1, len(panels), squeeze=False)
        for axes, (metric, bands) in zip(row, panels.items(), strict=True):
            lines = []
            for place, band in enumerate(bands.values()):
                turn, colour = divmod(place, len(COLOURS))
                look = {"color": COLOURS[colour], "marker": "osD^"[turn % 4]}
                at = x[order] + (0.4 * (place - (count - 1) / 2) / count if named else 0)
                mean, half = band.mean[order], (band.high - band.mean)[order]
                lines += axes.plot(at, mean, linestyle="" if named else "-", **look)
                axes.errorbar(at, mean, half, fmt="none", ecolor=COLOURS[colour], capsize=3)
            _fit_scale(axes, np.array([band.mean for band in bands.values()]))
            axes.set(xlabel=key, ylabel=metric.replace("_", " "))
            if named:
                axes.set_xticks(x, [str(value) for value in values], rotation=20, ha="right")
                axes.set_xlim(-0.5, len(x) - 0.5)
            elif x.min() > 0 and x.max() >= 50 * x.min():
                axes.set_xscale("log")
                axes.set_xticks(x, [f"{value:g}" for value in x])
                axes.set_xticks([], minor=True)
        figure.suptitle(title)
        if count > 1:
            figure.legend(lines, list(bands), loc="outside lower center", ncols=2)


@contextmanager
def _saved(stem: Path, size: tuple[float, float]) -> Iterator[Figure]:
    with rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # a name in another script
        figure = Figure(size, layout="constrained")
        yield figure
        for suffix in (".png", ".pdf"):
            figure.savefig(stem.with_suffix(suffix), dpi=110)


def _draw_curves(axes: Axes, rounds: Ints, curves: Sequence[Curve], part: slice) -> list[Line2D]:
    lines = []
    for _, band, (colour, dash) in curves:
        lines += axes.plot(rounds[part], band.mean[part], color=colour, linestyle=dash)
        # A band is cut at 0 where the mean never passes it, as a violation cannot.
        low = np.maximum(band.low, 0) if band.mean.min() >= 0 else band.low
        axes.fill_between(rounds[part], low[part], band.high[part], color=colour, alpha=0.2, lw=0)
    axes.set_xlabel("round t")
    return lines


def _fit_scale(axes: Axes, means: Floats) -> None:
    """Logarithmic if the values span decades; linear near 0 if some are not positive."""
    means = means[np.isfinite(means)]
    sizes = np.abs(means[means != 0])
    if not sizes.size or sizes.max() < 30 * sizes.min():
        return
    least = max(np.quantile(sizes, 0.02), sizes.max() / 10**DECADES)
    if means.min() > least / 10:
        axes.set_yscale("log")
        axes.set_ylim(means.min() / 2, means.max() * 2)
    else:
        edge = 10 ** np.floor(np.log10(least))
        axes.set_yscale("symlog", linthresh=edge)
        axes.set_ylim(min(2 * means.min(), -edge / 5), max(2 * means.max(), edge / 5))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: figure_text(value)))
    axes.yaxis.set_minor_formatter(NullFormatter())

"""A chart of values against rounds, as inline SVG."""

from collections.abc import Callable, Iterator, Sequence
from html import escape
from itertools import chain

import numpy as np

from dualcast.core.analysis.chart import Chart, Series
from dualcast.core.analysis.words import number, shorten
from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.lab.results.report import axes
from dualcast.lab.results.report.axes import Timeline

COLUMNS = 480  # about one for each pixel; a series is thinned to them, with every spike kept
WIDTH, HEIGHT = 570, 296
LEFT, TOP, PLOT_WIDTH, PLOT_HEIGHT = 72, 22, COLUMNS, 220
LETTER = 6.4  # the width of a character of a small label


def figure(
    title: str,
    drawing: str,
    legend: Sequence[Series],
    note: str,
    size: tuple[int, int] = (WIDTH, HEIGHT),
) -> str:
    keys = "".join(
        f'<li><i class="{each.style}" style="color:{each.colour}"></i>'
        f"{escape(shorten(each.label, 40))}</li>"
        for each in legend
        if each.label
    )
    wide = ' class="wide"' * (size[0] > WIDTH)
    return (
        f'<figure{wide}><h2>{escape(title)}</h2><svg viewBox="0 0 {size[0]} {size[1]}" role="img" '
        f'aria-label="{escape(title)}">{drawing}</svg><ul class="legend">{keys}</ul>'
        f"<figcaption>{escape(note)}</figcaption></figure>\n"
    )


def draw(chart: Chart, timeline: Timeline) -> str:
    layers = [each for each in chart.series if each.style == "layer"]
    others = [each for each in chart.series if each.style != "layer"]

    def lines() -> Iterator[Floats]:
        return chain(_stacked(layers), (each.values for each in others if each.lows is None))

    edges = [edge for each in others if each.lows is not None for edge in (each.lows, each.values)]
    axis, remark = _axis(chart.scale, lines, edges)
    plot = _Plot(axis, timeline.rounds)
    shapes = [*plot.layers(layers), *map(plot.shape, others)]
    drawing = (
        f"{plot.shading(timeline)}{plot.frame(chart.axis, timeline)}"
        f'<svg x="{LEFT - 1}" y="{TOP - 1}" width="{PLOT_WIDTH + 2}" height="{PLOT_HEIGHT + 2}">'
        f'<g transform="translate(1 1)">{"".join(shapes)}</g></svg>{plot.events(timeline)}'
    )
    legend = chart.series if len(chart.series) > 1 else ()
    return figure(chart.title, drawing, legend, f"{chart.note} {remark}".strip())


def _stacked(layers: Sequence[Series]) -> Iterator[Floats]:
    """Each layer's far edge, and the zero line. A layer of negative values hangs below that."""
    level = np.zeros(len(layers[0].values) if layers else 0)
    for layer in layers:
        yield layer.values if layer.values.min() < 0 else (level := level + layer.values)
    if layers:
        yield np.zeros_like(level)


def _axis(
    scale: str, lines: Callable[[], Iterator[Floats]], edges: Sequence[Floats]
) -> tuple[axes.Axis, str]:
    """The axis for these lines and these edges of bands, and a remark on what it leaves out."""
    low, high = axes.extent(chain(lines(), edges))
    if scale == "log" or (scale == "auto" and 0 < 100 * low < high):
        axis = axes.logarithmic(low, high)
        if not axis.log:
            return axis, "It is 0 throughout." if low == 0 else ""
        return axis, "Smaller values lie on the floor of the scale." if low < 10.0**axis.low else ""
    if scale in ("settled", "usual", "auto"):
        start = len(next(lines())) // 20
        settled: Iterator[Floats] = chain(
            (values[start:] for values in lines()), (_usual(edge[start:]) for edge in edges)
        )
        if scale == "usual":
            settled = (_usual(values, 40) for values in settled)
        least, most = axes.extent(settled)
        room = max(most - least, 0.02 * max(abs(least), abs(most)))
        if high - low > 3 * room > 0:
            axis = axes.linear(max(low, least - room / 2), min(high, most + room / 2))
            return axis, f"Zoomed in: the full range is {number(low)} to {number(high)}."
    return axes.linear(low, high, whole=scale == "count"), ""


def _usual(values: Floats, one_in: int = 200) -> Floats:
    """Without the rarest, such as the price of a node in the round that it rejoins."""
    ordered = np.sort(values[~np.isnan(values)])
    rare = len(ordered) // one_in
    return ordered[rare : len(ordered) - rare]


def _stretches(mask: Bools) -> list[list[int]]:
    """The [start, stop) of each run of True."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges.reshape(-1, 2).tolist()


def _points(x: Floats, y: Floats) -> str:
    return " ".join(map("{:.1f},{:.1f}".format, x.tolist(), y.tolist()))


class _Plot:
    """Places rows and values in the plot area, whose corner is at (0, 0)."""

    def __init__(self, axis: axes.Axis, rounds: int) -> None:
        self._axis, self._per_round = axis, PLOT_WIDTH / max(rounds - 1, 1)

    def _x(self, rows: Ints | Floats) -> Floats:
        return rows.astype(np.float64) * self._per_round

    def _y(self, values: Floats) -> Floats:
        return PLOT_HEIGHT * (1 - np.clip(self._axis.fractions(values), -100, 100))

    def shape(self, series: Series) -> str:
        if series.lows is not None:
            rows, lows, highs = envelope(series.lows, series.values)
            x, low, high = self._x(rows), self._y(lows), self._y(highs)
            path = "".join(
                f"M{_points(x[a:b], high[a:b])} {_points(x[a:b][::-1], low[a:b][::-1])}z"
                for a, b in _stretches(~np.isnan(low + high))
            )
            return f'<path class="band" fill="{series.colour}" d="{path}"/>'
        kept = extremes(series.values)
        x, y = self._x(kept), self._y(series.values[kept])
        # "h0" leaves a dot where a stretch is one point.
        path = "".join(f"M{_points(x[a:b], y[a:b])}h0" for a, b in _stretches(~np.isnan(y)))
        return f'<path class="{series.style}" stroke="{series.colour}" d="{path}"/>'

    def layers(self, layers: Sequence[Series]) -> list[str]:
        """Each layer is filled down to zero, behind those beneath it."""
        if not layers:
            return []
        kept = extremes(sum((layer.values for layer in layers[1:]), layers[0].values))
        tops = [top[kept] for top in _stacked(layers)]
        x, zero = self._x(kept), self._y(tops[-1][:1])[0]
        return [
            f'<path class="layer" fill="{layer.colour}" d="M0,{zero:.1f} '
            f'{_points(x, self._y(top))}V{zero:.1f}z">'
            f"<title>{escape(layer.label)}</title></path>"
            for layer, top in zip(layers, tops, strict=False)
        ][::-1]

    def frame(self, label: str, timeline: Timeline) -> str:
        axis, bottom, parts = self._axis, TOP + PLOT_HEIGHT, []
        for place, text in axis.ticks:
            y = bottom - PLOT_HEIGHT * (place - axis.low) / (axis.high - axis.low)
            parts.append(
                f'<path class="rule" d="M{LEFT},{y:.1f}h{PLOT_WIDTH}"/>'
                f'<text x="{LEFT - 6}" y="{y + 4:.1f}" text-anchor="end">{text}</text>'
            )
        lines = 1
        for t, texts in timeline.ticks:
            x, lines = LEFT + (t - 1) * self._per_round, len(texts)
            parts.append(f'<path class="edge" d="M{x:.1f},{bottom}v4"/>')
            parts += [
                f'<text x="{x:.1f}" y="{bottom + 17 + 14 * line}" class="{"faint" * line}">'
                f"{text}</text>"
                for line, text in enumerate(texts)
            ]
        return (
            f'{"".join(parts)}<path class="edge" d="M{LEFT},{bottom}h{PLOT_WIDTH}"/>'
            f'<text x="{LEFT + PLOT_WIDTH / 2}" y="{bottom + 21 + 14 * lines}">'
            f"{timeline.label}</text>"
            f'<text transform="translate(11 {TOP + PLOT_HEIGHT / 2}) rotate(-90)">'
            f"{escape(label)}{', log scale' if axis.log else ''}</text>"
        )

    def shading(self, timeline: Timeline) -> str:
        shaded = np.zeros(PLOT_WIDTH + 1, dtype=np.bool_)
        for first, stop in _stretches(timeline.troubled):
            shaded[int(first * self._per_round) : int(stop * self._per_round) + 1] = True
        return "".join(
            f'<path class="trouble" d="M{LEFT + a},{TOP}H{LEFT + b}v{PLOT_HEIGHT}H{LEFT + a}z"/>'
            for a, b in _stretches(shaded[:-1])
        )

    def events(self, timeline: Timeline) -> str:
        """At most one line every few pixels, named where there is room."""
        parts = []
        last_line, last_labels = -np.inf, [-np.inf, -np.inf]
        for event in timeline.events:
            x = LEFT + min(max(event.round - 1, 0) * self._per_round, PLOT_WIDTH)
            if x < last_line + 3:
                continue
            last_line, half = x, LETTER * len(event.kind) / 2
            middle = min(max(x, LEFT + half), WIDTH - half)
            tier = next((k for k, end in enumerate(last_labels) if middle - half > end), None)
            parts.append(
                f'<g class="event"><title>Round {event.round:,}: {escape(event.text[:200])}</title>'
                f'<path d="M{x:.1f},{TOP}v{PLOT_HEIGHT}"/>'
            )
            if tier is not None:
                last_labels[tier] = middle + half
                y = TOP - 3 - 10 * tier
                parts.append(f'<text x="{middle:.1f}" y="{y}">{escape(event.kind)}</text>')
            parts.append("</g>")
        return "".join(parts)


def extremes(values: Floats) -> Ints:
    """The rows to draw: both ends, and each column's least, greatest and first missing value."""
    if len(values) <= 2 * COLUMNS:
        return np.arange(len(values))
    size = -(-len(values) // COLUMNS)
    columns = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    missing = np.isnan(columns)
    starts = np.arange(0, len(values), size)
    least = starts + np.where(missing, np.inf, columns).argmin(axis=1)
    greatest = starts + np.where(missing, -np.inf, columns).argmax(axis=1)
    gaps = (starts + missing.argmax(axis=1))[missing.any(axis=1)]
    return np.unique(np.concatenate((least, greatest, gaps, [0, len(values) - 1])))


def envelope(low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
    """Each column's middle row, and the least and greatest value in it."""
    starts = np.arange(0, len(low), -(-len(low) // COLUMNS))
    middles = (starts + np.append(starts[1:], len(low)) - 1) / 2
    return middles, np.fmin.reduceat(low, starts), np.fmax.reduceat(high, starts)

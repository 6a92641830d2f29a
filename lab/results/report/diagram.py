"""Points coloured by a value, and the links between them, as inline SVG."""

from collections.abc import Iterator
from html import escape

import numpy as np

from dualcast.core.analysis.chart import Diagram, Series
from dualcast.core.analysis.words import number, quantity, shorten
from dualcast.core.arrays import Floats
from dualcast.lab.results.report.chart import HEIGHT, WIDTH, figure
from dualcast.lab.results.report.placing import Places, place

MOST_VALUED, MOST_NARROW, MOST_NAMED, MOST_TIPS = 14, 24, 130, 400  # points
WIDE, SIDE, TOP, BAR = (1160, 680), 60, 28, 30
# Viridis, from its light end: it keeps its order in grey, and for the colour-blind.
RAMP = ("#fde725", "#addc30", "#5ec962", "#28ae80", "#21918c", "#2c728e", "#3b528b", "#472d7b")
OUTLIERS = 2  # per cent at each end, which would leave all the others one colour


def draw_diagram(diagram: Diagram) -> str:
    size = len(diagram.names)
    width, height = (WIDTH, HEIGHT) if size <= MOST_NARROW else WIDE
    colours, bar = ["#fff"] * size, ""
    if diagram.values is not None and not np.isnan(diagram.values).all():
        colours, bar = _colours(diagram.values, diagram.unit, width / 2, height - BAR + 6)
    box = width - 2 * SIDE, height - 2 * TOP - BAR * bool(bar)
    places = place(size, diagram.links, *box) + complex(SIDE, TOP)
    drawing = "".join([*_links(diagram, places), *_points(diagram, places, colours), bar])
    legend = [
        Series(stroke.label, np.empty(0), stroke.colour, "dashed" if stroke.dashed else "line")
        for k, stroke in enumerate(diagram.legend)
        if k in diagram.strokes
    ]
    return figure(diagram.title, drawing, legend, diagram.note, (width, height))


def _colours(values: Floats, unit: str, middle: float, top: float) -> tuple[list[str], str]:
    """Each point's colour, and the bar that explains them."""
    known = np.sort(values[~np.isnan(values)])
    rare = len(known) * OUTLIERS // 100
    low, high = known[rare], known[-1 - rare]
    if high - low < (least := 0.02 * max(abs(low), abs(high), 1e-9)):  # else noise fills the scale
        low, high = (known[0], known[-1]) if np.ptp(known) > least else (low - least, high + least)
    steps = np.digitize(values, np.linspace(low, high, len(RAMP) + 1)[1:-1])
    colours = ["#fff" if np.isnan(x) else RAMP[k] for x, k in zip(values, steps, strict=True)]
    left = middle - 10 * len(RAMP)
    cells = "".join(
        f'<path fill="{colour}" d="M{left + 20 * k},{top}h20v12h-20z"/>'
        for k, colour in enumerate(RAMP)
    )
    first, last = "≤ " * bool(known[0] < low), "≥ " * bool(known[-1] > high)
    return colours, (
        f'{cells}<text x="{left - 6}" y="{top + 10}" text-anchor="end">{first}{number(low)}</text>'
        f'<text x="{2 * middle - left + 6}" y="{top + 10}" text-anchor="start">'
        f"{last}{escape(quantity(high, unit))}</text>"
    )


def _links(diagram: Diagram, places: Places) -> Iterator[str]:
    few = len(diagram.names) <= MOST_TIPS
    for k, stroke in enumerate(diagram.legend):
        dashes = ' stroke-dasharray="4 3"' * stroke.dashed
        width = stroke.width * (1.3 if few else 0.8)
        yield f'<g stroke="{stroke.colour}" stroke-width="{width:.1f}"{dashes}>'
        links = np.flatnonzero(diagram.strokes == k).tolist()
        paths = [
            f"M{a.real:.0f},{a.imag:.0f} {b.real:.0f},{b.imag:.0f}"
            for a, b in places[diagram.links[links]].tolist()
        ]
        if few or stroke.notable:
            for link, path in zip(links, paths, strict=True):
                yield f'<path d="{path}"><title>{escape(diagram.tips[link])}</title></path>'
        elif paths:
            yield f'<path fill="none" d="{"".join(paths)}"/>'
        yield "</g>"


def _points(diagram: Diagram, places: Places, colours: list[str]) -> Iterator[str]:
    size = len(diagram.names)
    radius = (
        8 if size <= MOST_VALUED else 6 if size <= MOST_NAMED else 4 if size <= MOST_TIPS else 2
    )
    values = np.full(size, np.nan) if diagram.values is None else diagram.values
    labels = []
    yield f'<g class="points" stroke-width="{radius / 8}">'
    for k, name in enumerate(diagram.names):
        x, y = round(places[k].real), round(places[k].imag)
        value = "" if np.isnan(values[k]) else f": {quantity(values[k], diagram.unit)}"
        tip = f"<title>{escape(name + value)}</title>" * (size <= MOST_TIPS)
        if diagram.squares[k]:
            side = 2 * radius
            shape = f'd="M{x - radius},{y - radius}h{side}v{side}h-{side}z"'
            yield f'<path fill="{colours[k]}" {shape}>{tip}</path>'
        else:
            yield f'<circle fill="{colours[k]}" cx="{x}" cy="{y}" r="{radius}">{tip}</circle>'
        if size <= MOST_NAMED:
            text = shorten(name, 14) + value * (size <= MOST_VALUED)
            labels.append(f'<text x="{x}" y="{y - radius - 4}">{escape(text)}</text>')
    yield f'</g><g class="labels{" small" * (size > MOST_VALUED)}">{"".join(labels)}</g>'

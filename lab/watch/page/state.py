"""What the page is sent. Arrays go as base64 of float64, which is quick and can hold NaN."""

import base64
import contextlib
from typing import Any

import numpy as np

from dualcast.core.analysis.words import count, with_unit
from dualcast.core.arrays import Floats, Ints
from dualcast.lab.watch.following.digest import COUNTS, Digest
from dualcast.lab.watch.following.follower import Follower
from dualcast.lab.watch.notices import current_warnings, remarks


def page_state(run: Follower, recent: bool) -> dict[str, Any]:
    state: dict[str, Any] = {
        "name": run.folder.name,
        "status": run.status,
        "warnings": [concern.text for concern in current_warnings(run)],
        "remarks": list(remarks(run)),
    }
    if not ((record := run.record) and (digest := run.digest)):
        return state
    scenario = record.scenario
    # Of the user's own learner only the class is named, as the rest is a path.
    setting = [count(len(digest.problem.names), "node"), scenario.learner.kind.rpartition(":")[2]]
    setting.append("simulated" if run.simulated else f"{scenario.network.route} route")
    return state | {
        "name": scenario.name,
        "setting": " · ".join(setting),
        "round": record.length,
        "rounds": scenario.rounds,
        "rate": run.rate,
        "verdict": _verdict(run, digest),
        "counts": dict(zip(COUNTS, digest.counts.tolist(), strict=True)),
        "nodes": _nodes(digest),
        "events": [(event.round, event.text) for event in reversed(run.events)],
        "eventCount": run.event_counts.total(),
        **(_charts(digest, recent) if digest.rounds else {}),
    }


def _verdict(run: Follower, digest: Digest) -> str:
    with contextlib.suppress(KeyError):  # an earlier release's summary may lack a score
        if not digest.hidden and run.summary.get("loss") is not None:
            return digest.analysis.sentence(run.summary)
    return ""


def _charts(digest: Digest, recent: bool) -> dict[str, Any]:
    traces = digest.traces
    with np.errstate(all="ignore"):
        rounds, lines, lows, highs = traces.latest() if recent else traces.whole()
    charts, column = [], 0
    for chart in digest.charts:
        drawn = []
        for series in chart.series:
            band = series.lows is not None
            last = float(traces.recent[-1, column])
            drawn.append(
                {
                    "label": series.label,
                    "colour": series.colour,
                    "style": series.style,
                    "values": _packed((highs if band else lines)[:, column]),
                    "lows": _packed(lows[:, column + 1]) if band else None,
                    "last": None if np.isnan(last) else last,
                }
            )
            column += 1 + band
        about = {"title": chart.title, "unit": chart.axis, "note": chart.note}
        charts.append(about | {"scale": chart.scale, "series": drawn})
    return {"x": _packed(rounds), "bucket": 1 if recent else traces.width, "charts": charts}


def _nodes(digest: Digest) -> dict[str, Any]:
    columns = []
    if last := digest.last:
        if last.outputs is not None:
            columns.append((digest.glance.output_name, _packed(last.outputs)))
        loss = with_unit(digest.analysis.loss_name.capitalize(), digest.problem.loss_unit)
        columns.append((loss, _packed(last.losses)))
    columns.append(("Missed messages", _packed(digest.unheard)))
    return {
        "names": digest.problem.names,
        "read": digest.rounds,
        "lastUp": _packed(digest.last_live),
        "columns": columns,
    }


def _packed(values: Floats | Ints) -> str:
    return base64.b64encode(np.asarray(values, "<f8").tobytes()).decode()

"""The page: the outcome, then the charts, then the tables."""

import re
from collections.abc import Iterable, Iterator
from html import escape
from importlib import resources
from pathlib import Path

import numpy as np

from dualcast.core.analysis.chart import Chart
from dualcast.core.analysis.terms import Listing
from dualcast.core.analysis.words import count, number, with_unit
from dualcast.lab.results import narrative
from dualcast.lab.results.arrays import history_of
from dualcast.lab.results.checks.evidence import Evidence
from dualcast.lab.results.report.axes import timeline
from dualcast.lab.results.report.chart import draw
from dualcast.lab.results.report.harm import harm_table
from dualcast.lab.results.report.network import age_spread, draw_graph, network_charts
from dualcast.lab.results.run import Run, write_whole

FILE = "report.html"
MOST_ROWS, MOST_OPEN_ROWS = 1000, 20
HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
<link rel="icon" href="data:,">
"""


def write_report(run: Run) -> Path:
    """Write report.html in the run's folder, in place of an earlier one."""
    write_whole(path := run.folder / FILE, "".join(_page(run)), "report")
    return path


def _page(run: Run) -> Iterator[str]:
    name = escape(run.scenario.name or "dualcast run")
    style = (resources.files(__package__) / "style.css").read_text("utf-8")
    yield f"{HEAD}<title>{name} · dualcast</title>\n<style>\n{style}</style>\n"
    yield f'<header><h1>{name}</h1><p class="setting">{escape(_setting(run))}</p>\n'
    yield f'<p class="outcome">{_prose(narrative.sentences(run))}</p>\n'
    if error := run.summary.get("error"):
        yield f'<pre class="error">{escape(error)}</pre>\n'
    yield from (f'<p class="warning">{_prose(text)}</p>\n' for text in narrative.warnings(run))
    yield "<dl>"
    for card in narrative.cards(run):
        label, value, remark = map(escape, card)
        yield f"<div><dt>{label}</dt><dd>{value}</dd><dd>{remark}</dd></div>"
    yield "</dl></header>\n"
    if history := history_of(run) if run.rounds else None:
        yield from _table(harm_table(Evidence(run, history).spells, run.rounds))
    if run.rounds:
        yield from _charts(run)
    yield from (f'<p class="remark">{_prose(remark)}</p>\n' for remark in narrative.remarks(run))
    for table in run.problem.analysis().tables(history) if history else ():
        yield from _table(table)
    yield from _table(_events(run))
    yield from _table(_nodes(run))
    yield "</html>\n"


def _prose(text: str) -> str:
    return re.sub("`([^`]+)`", r"<code>\1</code>", escape(text))


def _setting(run: Run) -> str:
    learner, topology = run.scenario.learner, run.scenario.topology
    graph = Path(topology.file).name if topology.file else topology.kind
    parts = (
        count(len(run.names), "node"),
        count(run.rounds, "round"),
        f"{Path(learner.kind).name} learner, {learner.steps} steps",
        f"{graph} graph",
        f"seed {run.scenario.seed}",
        "simulated" if run.simulated else f"real processes, {run.scenario.network.route} route",
    )
    return " · ".join(parts)


def _charts(run: Run) -> Iterator[str]:
    times = timeline(run)
    if times.troubled.any():
        yield (
            '<p class="remark"><i class="trouble"></i>Shaded rounds had a node down, a fault on '
            "the links, or a meter or sender that lied. Dotted lines are the events listed below "
            "the charts.</p>\n"
        )
    yield "<main>\n"
    if history := history_of(run):
        for panel in run.problem.analysis().panels(history):
            if isinstance(panel, Chart):
                yield draw(panel, times)
            else:
                from dualcast.lab.results.report.diagram import draw_diagram  # it needs scipy

                yield draw_diagram(panel)
            del panel  # before the next is made
    yield draw_graph(run)
    yield from (draw(chart, times) for chart in network_charts(run))
    if run.summary["stale_messages"]:
        yield draw(*age_spread(run))
    yield "</main>\n"


def _events(run: Run) -> Listing:
    names = {node: name for node, name in enumerate(run.names) if name != f"node {node}"}
    rows = [
        (f"{t:,}", kind, f"{text} ({names[node]})" if node in names else text)
        for t, kind, node, text in run.events
    ]
    return Listing("Faults and events", ("Round", "Kind", "What happened"), rows, (0,))


def _nodes(run: Run) -> Listing:
    up = run._live.rounds_up()
    columns: dict[str, np.ndarray] = {} if run._live.all() else {"Rounds down": run.rounds - up}
    if run.rounds and (history := history_of(run)):
        analysis = run.problem.analysis()
        label = with_unit(f"Mean {analysis.loss_name}", run.problem.loss_unit)
        totals = analysis.node_totals(history) | {label: history.tally.node_loss}
        columns |= {name: total / np.maximum(up, 1) for name, total in totals.items()}
    rows = [
        (str(node), name, *(number(float(values[node])) for values in columns.values()))
        for node, name in enumerate(run.names)
    ]
    return Listing("Nodes", ("Node", "Name", *columns), rows, (0, *range(2, 2 + len(columns))))


def _table(listing: Listing) -> Iterator[str]:
    title, header, rows, numeric, note = listing

    def line(tag: str, cells: Iterable[str]) -> str:
        marked = ((' class="n"' if k in numeric else "", cell) for k, cell in enumerate(cells))
        return f"<tr>{''.join(f'<{tag}{mark}>{escape(cell)}' for mark, cell in marked)}\n"

    if not rows:
        return
    yield f"<details{' open' if len(rows) <= MOST_OPEN_ROWS else ''}>"
    yield f"<summary>{title} ({len(rows):,})</summary><table>{line('th', header)}"
    yield from (line("td", row) for row in rows[:MOST_ROWS])
    yield "</table>"
    if note:
        yield f'<p class="remark">{escape(note)}</p>'
    if len(rows) > MOST_ROWS:
        yield f"<p>These are the first {MOST_ROWS:,}; <code>dualcast export</code> has all.</p>"
    yield "</details>\n"

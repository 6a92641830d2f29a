"""The meter, losses and voltages in the summary, the terminal, the report and the export."""

from collections.abc import Iterator
from itertools import repeat
from typing import Any

import numpy as np

from dualcast.core.analysis.base import Card, Finding, Summary
from dualcast.core.analysis.chart import INK, ORANGE, RED, Chart, Series
from dualcast.core.analysis.terms import Rows, Sheet
from dualcast.core.analysis.words import percent, terminal_number, terminal_percent
from dualcast.core.arrays import Floats
from dualcast.problems.grid.model.system import BALANCE
from dualcast.problems.grid.site.outcome import SiteOutcome, loss_factor_gaps

SCORES = ("meter_error", "line_losses", "loss_factor_gap", "lowest_voltage", "highest_voltage")


def site_scores(site: SiteOutcome | None) -> dict[str, Any]:
    scores: dict[str, Any] = dict.fromkeys(SCORES)
    if site:
        run = site.run
        scores["meter_error"] = run.late_mean(np.abs(site.shown.mw - run.totals[:, BALANCE]))
        scores["line_losses"] = 0.0
        if electrics := site.electrics:
            scores["line_losses"] = run.late_mean(electrics.losses)
            scores["loss_factor_gap"] = run.late_mean(loss_factor_gaps(run))
            scores["lowest_voltage"] = float(np.fmin.reduce(electrics.least))
            scores["highest_voltage"] = float(np.fmax.reduce(electrics.most))
    return scores


def site_findings(summary: Summary) -> Iterator[Finding]:
    """A summary from an earlier release has none of these keys."""
    error, losses, gap, low, high = map(summary.get, SCORES)
    if error is not None:
        line = f"off the true imbalance by {error:.3g} MW" if error > 1e-9 else "true"
        yield Finding(
            "meter", f"{line}, a round late", Card.of("Meter's error", round(error, 9), "MW")
        )
    if low is None or high is None or losses is None:
        return
    yield Finding("losses", terminal_number(losses, "MW"), Card.of("Mean losses", losses, "MW"))
    if gap is not None:
        line = f"not knowing them accounts for a gap of {terminal_percent(gap)}"
        card = Card("Loss factors", percent(gap), "of cost, for not knowing them")
        yield Finding("loss factors", line, card)
    span = f"{low:.3f} to {high:.3f}"
    yield Finding("voltages", f"{span} p.u.", Card("Voltages", f"{span}\xa0p.u."))


def site_charts(site: SiteOutcome) -> Iterator[Chart]:
    true, shown = site.run.totals[:, BALANCE], site.shown.mw
    series = [Series("true", true, INK), Series("shown", shown, ORANGE, "dashed")]
    note = "Load and losses, less generation. One node reads it, a round late."
    yield Chart("The site's meter", "Imbalance (MW)", series, note, "settled")
    if not (site.ac and (electrics := site.electrics)) or np.isnan(electrics.losses).all():
        return
    note = (
        "Where the line breaks, the flow did not converge."
        * np.isnan(electrics.losses).any().item()
    )
    yield Chart("Losses", "Power (MW)", [Series("losses", electrics.losses)], note, "settled")
    series = [Series("all buses", electrics.highest, style="band", lows=electrics.lowest)]
    used = site.ac.highest > 0
    limits = site.ac.lowest[used].min(), site.ac.highest[used].max()
    for label, limit in zip(("the widest limits", ""), limits, strict=True):
        if 0 < limit < 2:
            series.append(Series(label, np.full(site.run.rounds, limit), RED, "dashed"))
    yield Chart("Voltages", "Per unit", series, "They are recorded, and not controlled.", "settled")


def site_columns(site: SiteOutcome) -> dict[str, Floats | None]:
    columns: dict[str, Floats | None] = {"meter_mw": site.shown.mw}
    if electrics := site.electrics:
        columns["losses_mw"], columns["loss_factor_gap"] = (
            electrics.losses,
            loss_factor_gaps(site.run),
        )
        columns["lowest_voltage"], columns["highest_voltage"] = electrics.lowest, electrics.highest
    return columns


def site_sheets(site: SiteOutcome) -> Iterator[Sheet]:
    if site.ac and site.grid.network:
        yield Sheet("voltages", _voltages(site, site.grid.network.buses), site.grid.network.buses)


def _voltages(site: SiteOutcome, buses: list[str]) -> Rows:
    yield "round", "bus", "voltage"
    for rows, voltages in site.voltages():
        for t, each in enumerate(voltages, rows.start + 1):
            yield from zip(repeat(t), buses, each.tolist())

"""A grid's run in its own terms: cost, imbalance, price and CO₂."""

from collections.abc import Iterable
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from dualcast.core.analysis.base import Analysis, Card, Clock, Finding, Summary
from dualcast.core.analysis.chart import Chart, Diagram
from dualcast.core.analysis.effects import Effect
from dualcast.core.analysis.history import History
from dualcast.core.analysis.panels import Excerpt, Glance
from dualcast.core.analysis.stream import Live
from dualcast.core.analysis.terms import Concern, Limit, Listing, Optima, Sheet
from dualcast.core.analysis.words import percent, quantity, terminal_number, terminal_percent
from dualcast.core.arrays import Floats, Ints
from dualcast.problems.grid.flow.base import PowerFlow
from dualcast.problems.grid.flow.models import power_flow
from dualcast.problems.grid.lines.concerns import lines_to_blame, with_lines
from dualcast.problems.grid.lines.model import WiredGrid
from dualcast.problems.grid.lines.outcome import LineOutcome
from dualcast.problems.grid.lines.panels import line_panels
from dualcast.problems.grid.lines.tables import (
    describe_network,
    line_findings,
    line_scores,
    line_sheets,
    line_tables,
)
from dualcast.problems.grid.model.generators import at_rounds
from dualcast.problems.grid.model.system import BALANCE, CAP, PowerSystem
from dualcast.problems.grid.results.effects import grid_effects
from dualcast.problems.grid.results.panels import grid_charts, grid_glance
from dualcast.problems.grid.site.concerns import site_concerns
from dualcast.problems.grid.site.figures import (
    site_charts,
    site_columns,
    site_findings,
    site_scores,
    site_sheets,
)
from dualcast.problems.grid.site.outcome import SiteOutcome

FLOW_MEMORY = 64 << 20  # bytes; scoring goes through the rounds several times


class GridAnalysis(Analysis):
    loss_name = "cost"
    decision_header = ("unit", "mw")

    def __init__(self, grid: PowerSystem) -> None:
        self._grid = grid
        self._outcome: LineOutcome | None = None  # the last, so that its flows are found once
        self._site_outcome: SiteOutcome | None = None

    def dynamic(self, live: Live, shares: Floats) -> Optima:
        from dualcast.problems.grid.optimum.hindsight import dynamic  # scipy is slow to import

        return dynamic(self._grid, live, shares)

    def static(self, live: Live, shares: Floats) -> float:
        from dualcast.problems.grid.optimum.hindsight import static

        return static(self._grid, live, shares)

    def consumed(self, rounds: Ints, mw: Floats) -> Floats:
        """The load and the losses (T,), at the outputs (T, units) of some rounds in a row."""
        grid = self._grid
        if not grid.settings.is_ac:
            return at_rounds(grid.load, rounds, grid.rounds_per_step)
        trips = np.flatnonzero(np.isin(rounds[1:], grid.outages.firsts)) + 1
        spans = zip(np.split(rounds, trips), np.split(mw, trips), strict=True)
        lacking = np.concatenate([self._flow.solve(*span).shortfall for span in spans])
        consumed: Floats = lacking + np.nansum(mw, axis=1)
        return consumed

    def preview(self, rounds: int) -> dict[str, str]:
        grid = self._grid
        load = grid.load_by_round(min(rounds, len(grid.load) * grid.rounds_per_step))
        capacity = f"{grid.capacities.sum():,.6g} MW of capacity"
        facts = {"load": f"{load.min():,.6g} to {load.max():,.6g} MW, against {capacity}"}
        facts |= self.files()
        if grid.settings.has_meter:
            node = grid.settings.meter_node
            facts["meter"] = f"read by node {node} ({grid.names[node]}); no node is told the load"
            facts["meter"] += "; it shows the losses of an AC power flow too" * grid.settings.is_ac
        return facts | ({"network": describe_network(grid)} if grid.network else {})

    def files(self) -> dict[str, str]:
        read: dict[str, str] = {}
        for file, reading in self._grid.understood:
            read[file] = f"{read[file]}. Also {reading}" if file in read else reading
        return read

    def pooled_worth(self, run: History) -> Floats | float:
        lines = self._lines(run) if run.optimal_details else None
        return lines.worth() if lines else 0.0

    def pooled_multipliers(self, optima: Optima) -> Floats | None:
        return optima.details.get("prices")

    def array(self, name: str, run: History) -> Floats | None:
        site, lines = self._site(run), self._lines(run)
        if name == "line_losses":
            return site.electrics.losses if site and site.electrics else np.zeros(run.rounds)
        if name == "meter":
            return site.shown.mw if site else None
        if not lines:
            return None
        if name == "voltages":
            return lines.gathered(site.voltages()) if site and site.ac else None
        if name == "flows":
            return lines.gathered(lines.flows())
        priced = {"bus_prices": lines.nodes, "optimal_bus_prices": lines.optimum}[name]
        return lines.gathered(lines.bus_prices(priced)) if priced else None

    def scores(self, run: History) -> dict[str, Any]:
        grid, half, prices = self._grid, run.second_half, run.optimal_multipliers
        load = float(np.abs(grid.load_by_round(run.rounds)[half]).mean())
        imbalance = run.late_mean(np.abs(run.totals[:, BALANCE]))
        up = run.live.counts(half).sum()
        scores = {
            "cost": float(run.total_loss[half].mean()),
            "optimal_cost": run.late_mean(run.optimal_losses),
            "cost_gap": run.late_mean(run.cost_gaps),
            "imbalance": imbalance / load if load and imbalance is not None else None,
            "imbalance_mw": imbalance,
            "price": float(run.tally.price[half].sum() / up) if up else None,
            "optimal_price": run.late_mean(None if prices is None else prices[:, BALANCE]),
            "co2": None,
            "co2_over_cap": None,
            **line_scores(self._lines(run)),
            **site_scores(self._site(run)),
        }
        if grid.co2_cap is not None:
            over = np.maximum(run.totals[half, CAP], 0)
            scores["co2_over_cap"] = float(over.mean() / grid.co2_cap)
        if grid.has_co2:
            emitted = run.stream.by_round(lambda block: grid.emissions(block.reached), half)
            scores["co2"] = float(emitted.mean())
        return scores

    def findings(self, summary: Summary) -> list[Finding]:
        cost, best, gap = summary["cost"], summary["optimal_cost"], summary["cost_gap"]
        price, best_price, off = summary["price"], summary["optimal_price"], summary["imbalance_mw"]
        cost_line, price_line = f"{cost:,.2f} $/h", terminal_number(price, "$/MWh")
        if gap is not None:
            cost_line += f"; optimum {best:,.2f}, gap {terminal_percent(gap)}"
            price_line += f"; optimum {terminal_number(best_price)}"
        off_line = "unknown"
        if off is not None:
            off_line = f"{off:.3g} MW, {terminal_percent(summary['imbalance'])} of load"
        price_card = Card.of("Mean price", price, "$/MWh", "optimum", best_price)
        found = [
            Finding("cost", cost_line, Card.of("Mean cost", cost, "$/h", "optimum", best)),
            Finding("imbalance", off_line, Card.of("Mean imbalance", off, "MW")),
            Finding("price", price_line, price_card),
            *line_findings(self._grid, summary),
            *site_findings(summary),
        ]
        if (co2 := summary["co2"]) is not None:
            line, cap = terminal_number(co2, "t/h"), self._grid.co2_cap
            if over := summary["co2_over_cap"]:
                line += f"; over the cap of {cap:,g} by {terminal_percent(over)} on average"
            elif cap is not None:
                line += f"; within the cap of {cap:,g}"
            found.append(Finding("CO₂", line, Card.of("Mean CO₂", co2, "t/h", "cap", cap)))
        return found

    def sentence(self, summary: Summary) -> str:
        if summary["imbalance_mw"] is None:
            return "In the second half of the run, the AC power flow never converged."
        if summary["imbalance"] is None:
            off = quantity(summary["imbalance_mw"], "MW")
        else:
            off = percent(summary["imbalance"])
        aim = "the load and losses" if self._grid.settings.is_ac else "the load"
        text = f"Over the second half of the run, generation was off {aim} by {off} on average"
        if (gap := summary["cost_gap"]) is not None:
            text += f", at a cost {percent(abs(gap))} {'below' if gap < 0 else 'above'} the optimum"
        if (over := summary["co2_over_cap"]) is not None:
            excess = f"in excess of the cap averaged {percent(over)} of it"
            text += f"; CO₂ {excess if over else 'kept under the cap'}"
        if (over := summary.get("overload") or 0) >= 1e-6:
            text += f"; the worst line was {percent(over)} over its rating"
        return f"{text}."

    def limits(self, run: History) -> list[Limit]:
        load = float(np.abs(self._grid.load_by_round(run.rounds)[run.second_half]).mean())
        size = (load, "its mean") if load else (float(self._grid.capacities.sum()), "the capacity")
        limits = [Limit("the load", "MW", *size)]
        if (cap := self._grid.co2_cap) is not None:
            limits.append(Limit("the CO₂ cap", "t/h", cap, "the cap"))
        return limits

    def pooled_misses(self, run: History) -> Floats | float:
        lines = self._lines(run) if self._grid.settings.lines else None
        return np.maximum(lines.overloads(), lines.strays()[0]) if lines else 0.0

    def effects(self) -> Iterable[Effect]:
        return grid_effects(self._grid)

    def obstacle(self, run: History, row: int) -> str:
        lines = self._lines(run) if self._grid.settings.lines else None
        return "the lines' ratings" if lines and lines_to_blame(lines, row) else ""

    def warnings(self, run: History, found: list[Concern]) -> list[Concern]:
        found = with_lines(lines, found) if (lines := self._lines(run)) else found
        found = [*site_concerns(site), *found] if (site := self._site(run)) else found
        return found + [Concern("unmodelled", self._grid.unmodelled)] * bool(self._grid.unmodelled)

    def panels(self, run: History) -> Iterable[Chart | Diagram]:
        site, lines = self._site(run), self._lines(run)
        own = chain(site_charts(site) if site else (), line_panels(lines) if lines else ())
        return grid_charts(run, self._grid, own)

    def glance(self, excerpt: Excerpt) -> Glance:
        return grid_glance(excerpt, self._grid)

    def tables(self, run: History) -> Iterable[Listing]:
        return line_tables(lines) if (lines := self._lines(run)) else ()

    def sheets(self, run: History) -> Iterable[Sheet]:
        site, lines = self._site(run), self._lines(run)
        return chain(line_sheets(lines) if lines else (), site_sheets(site) if site else ())

    def clock(self) -> Clock | None:
        grid = self._grid
        if not grid.step_hours or grid.load.size == 1:
            return None
        return Clock(grid.rounds_per_step / grid.step_hours, grid.start_time)

    def coordinate_names(self) -> list[str]:
        return [name for units in self._grid.unit_names for name in units]

    def round_columns(self, run: History) -> dict[str, Floats | None]:
        return {
            "load_mw": self._grid.load_by_round(run.rounds),
            "cost_gap": run.cost_gaps,
            "generation_mw": run.stream.by_round(lambda block: np.nansum(block.reached, axis=1)),
            **(site_columns(site) if (site := self._site(run)) else {}),
        }

    def node_totals(self, run: History) -> dict[str, Floats]:
        return {"Mean output (MW)": self._grid.by_node(run.tally.reached)}

    @cached_property
    def _wired(self) -> WiredGrid:
        return WiredGrid(self._grid)

    @cached_property
    def _flow(self) -> PowerFlow:
        return power_flow(self._wired, FLOW_MEMORY)

    def _site(self, run: History) -> SiteOutcome | None:
        if not self._grid.settings.has_meter:
            return None
        if not self._site_outcome or self._site_outcome.run is not run:
            self._site_outcome = SiteOutcome(self._grid, run, self._lines(run))
        return self._site_outcome

    def _lines(self, run: History) -> LineOutcome | None:
        if not self._grid.network:
            return None
        if not self._outcome or self._outcome.run is not run:
            self._outcome = LineOutcome(self._wired, self._flow, run)
        return self._outcome

"""A run's summary in words, in the problem's own units."""

from pathlib import Path
from typing import Any

import numpy as np

from dualcast.api import conclude
from dualcast.cli.display import aligned, printable, say
from dualcast.core.errors import name_nodes
from dualcast.core.outcome import Outcome
from dualcast.lab.results import Run


def finish(folder: Path, outcome: Outcome, report: bool) -> None:
    """Score a run that has ended and print its summary. Raises unless it finished."""
    result = conclude(folder, outcome, report)
    if result and outcome.status == "failed":
        say(f"The run failed after {result.rounds} round(s), which are recorded in {folder}.")
    elif result:
        print(in_words(result, folder))
    outcome.check()


def in_words(run: Run, folder: Path) -> str:
    summary = run.summary
    rate = (
        f", {_number(summary['rounds_per_second'])} a second"
        if summary["rounds_per_second"]
        else ""
    )
    heading = (
        f"{summary['name']}: {summary['status']}, {run.rounds:,} rounds on {len(run.names)} nodes"
    )
    facts = _grid(run, summary) if "imbalance" in summary else {}
    facts |= _scores(run, summary)
    counts = [
        f"{summary[key]:,} {word}"
        for word, key in (("missed", "missed_messages"), ("late", "late_messages"))
        if summary[key]
    ]
    if counts:
        facts["messages"] = ", ".join(counts)
    if not run.live.all():
        down = np.flatnonzero(~run.live.all(axis=0)).tolist()
        facts["down"] = f"{name_nodes(down)}, in {(~run.live.all(axis=1)).sum():,} of the rounds"
    if not run.simulated and (times := summary["round_seconds"]):
        median, high = times["median"] * 1000, times["p99"] * 1000
        facts["round time"] = f"{median:,.1f} ms median, {high:,.1f} ms 99th percentile"
    if run.scenario.network.period:
        facts["overruns"] = f"{summary['overruns']:,}"
    page = folder / "report.html"
    facts["report" if page.exists() else "folder"] = str(page if page.exists() else folder)
    return f"{printable(heading)}{rate}\n{aligned(facts)}"


def _grid(run: Run, summary: dict[str, Any]) -> dict[str, str]:
    cost, price = f"{summary['cost']:,.2f} $/h", _number(summary["price"], "$/MWh")
    if summary["cost_gap"] is not None:
        cost += f"; optimum {summary['optimal_cost']:,.2f}, gap {_percent(summary['cost_gap'])}"
        price += f"; optimum {_number(summary['optimal_price'])}"
    imbalance = _percent(summary["imbalance"])
    facts = {
        "second half": f"rounds {run.rounds // 2 + 1:,} to {run.rounds:,}, on average",
        "  cost": cost,
        "  imbalance": f"{summary['imbalance_mw']:.3g} MW, {imbalance} of load",
        "  price": price,
    }
    if summary["co2"] is not None:
        facts["  CO₂"] = _number(summary["co2"], "t/h")
        if (cap := run.scenario.problem.co2_cap) is not None:
            over = summary["co2_over_cap"]
            facts["  CO₂"] += (
                f"; over the cap of {cap:,g} by {_percent(over)} on average"
                if over
                else f"; within the cap of {cap:,g}"
            )
    return facts | {"whole run": "on average"}


def _scores(run: Run, summary: dict[str, Any]) -> dict[str, str]:
    indent, reasons = "  " * ("imbalance" in summary), summary["reasons"]
    if summary["loss"] is None:
        return {"scores": f"none, as {reasons['loss']}"}
    facts = {}
    for key in ("loss", "dynamic_regret", "static_regret"):
        value = _number(summary[key], run.problem.loss_unit or "a round")
        if key == "dynamic_regret" and (summary[key] or 0) < 0 < summary["violation_uncancelled"]:
            value += ", below 0 as limits were broken"
        facts[indent + key.replace("_", " ")] = f"none: {reasons[key]}" if key in reasons else value
    units = run.problem.constraint_units
    unit = f"(norm of {' and '.join(units)})" if len(units) > 1 else "".join(units) or "a round"
    uncancelled = _number(summary["violation_uncancelled"])
    facts[f"{indent}violation"] = (
        f"{_number(summary['violation'], unit)}; {uncancelled} without cancellation"
    )
    return facts


def _number(value: float | None, unit: str = "") -> str:
    if value is None:
        return "unknown"
    return f"{value:{',.1f' if 1e3 <= abs(value) < 1e9 else '.4g'}} {unit}".rstrip()


def _percent(share: float | None) -> str:
    if share is None:
        return "an unknown share"
    return "under 0.0001 %" if abs(share) < 1e-6 else f"{share * 100:.3g} %"

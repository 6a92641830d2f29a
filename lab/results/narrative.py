"""What came of a run, in words: the one source of the terminal's summary and the report's head."""

from collections.abc import Iterator

import numpy as np

from dualcast.core.analysis.base import Card, Finding
from dualcast.core.analysis.words import count, number, quantity, terminal_number
from dualcast.core.errors import name_nodes
from dualcast.core.model.faults import latency_notes
from dualcast.lab.results.run import Run

ENDINGS = {"interrupted": "was interrupted", "failed": "failed", "running": "had not ended"}


def heading(run: Run) -> str:
    summary = run.summary
    text = (
        f"{summary['name']}: {summary['status']}, {run.rounds:,} rounds on {len(run.names)} nodes"
    )
    rate = summary["rounds_per_second"]
    return f"{text}, {terminal_number(rate)} a second" if rate else text


def findings(run: Run) -> Iterator[Finding]:
    if run.summary["loss"] is None:
        yield Finding("scores", f"none, as {_why_unscored(run)}")
    elif own := run.problem.analysis().findings(run.summary):
        span = f"{run.rounds // 2 + 1:,} to {run.rounds:,}"
        card = Card("Rounds", span, "the second half")
        yield Finding("second half", f"rounds {span}, on average", card)
        yield from (Finding(f"  {label}", line, card) for label, line, card in own)
        yield Finding("whole run", "on average")
        yield from (Finding(f"  {label}", line) for label, line, _ in _score_findings(run))
    else:
        yield from _score_findings(run)
    yield from _network_findings(run)
    yield from (Finding(*pair) for pair in run.problem.analysis().files().items())


def warnings(run: Run) -> list[str]:
    return [f"Warning ({each['kind']}): {each['text']}" for each in run.summary["warnings"]]


def cards(run: Run) -> list[Card]:
    return [finding.card for finding in findings(run) if finding.card]


def sentences(run: Run) -> str:
    summary, said = run.summary, []
    if ending := ENDINGS.get(summary["status"]):
        of_all = f"after {run.rounds:,} of {count(run.scenario.rounds, 'round')}"
        said.append(f"The run {ending} {of_all if run.rounds else 'before any round was done'}.")
    if summary["loss"] is not None:
        said.append(run.problem.analysis().sentence(summary) or _score_sentence(run))
    elif run.rounds:
        said.append(
            f"{count(len(run.names), 'node')} played {count(run.rounds, 'round')}. "
            f"There are no scores: {_why_unscored(run)}."
        )
    troubles = []
    if down := int((run._live.rounds_up() < run.rounds).sum()):
        troubles.append(f"{count(down, 'node')} went down")
    stale = summary["stale_messages"]
    for amount, fate in ((stale, "used late"), (summary["missed_messages"] - stale, "missed")):
        if amount:
            troubles.append(f"{count(amount, 'message')} {'was' if amount == 1 else 'were'} {fate}")
    if troubles:
        said.append(f"Along the way, {' and '.join(troubles)}.")
    return " ".join(said)


def _score_sentence(run: Run) -> str:
    summary = run.summary
    text = f"The nodes' loss averaged {quantity(summary['loss'], run.problem.loss_unit)} a round"
    rivals = {"static_regret": "the best fixed decision", "dynamic_regret": "each round's optimum"}
    gaps = [
        f"{number(abs(regret))} {'below' if regret < 0 else 'above'} {rival}"
        for key, rival in rivals.items()
        if (regret := summary[key]) is not None
    ]
    text += f": {' and '.join(gaps)}." if gaps else "."
    if not run.senses or summary["violation"] is None:
        return text
    what = "The constraints were" if len(run.senses) > 1 else "The constraint was"
    if summary["violation"]:
        return f"{text} {what} broken by {number(summary['violation'])} a round."
    return (
        f"{text} {what} met {'on average' if summary['violation_uncancelled'] else 'throughout'}."
    )


def remarks(run: Run) -> list[str]:
    """Why a score is missing, and what was noticed in the input."""
    missing: dict[str, list[str]] = {}
    if run.summary["loss"] is not None:
        for key, reason in run.summary["reasons"].items():
            missing.setdefault(reason, []).append(key.replace("_", " "))
    notes = dict.fromkeys([*run.problem.notes, *latency_notes(run.scenario)])
    return [*(f"No {' or '.join(keys)}: {reason}." for reason, keys in missing.items()), *notes]


def _why_unscored(run: Run) -> str:
    reason: str = run.summary["reasons"].get("loss", "the loss is not finite")
    return reason


def _score_findings(run: Run) -> Iterator[Finding]:
    summary, reasons, unit = run.summary, run.summary["reasons"], run.problem.loss_unit
    uncancelled = summary["violation_uncancelled"]
    for key in ("loss", "dynamic_regret", "static_regret"):
        label, value = key.replace("_", " "), summary[key]
        line = terminal_number(value, unit or "a round")
        if key == "dynamic_regret" and (value or 0) < 0 < (uncancelled or 0):
            line += ", below 0 as limits were broken"
        card = None if value is None else Card(label.capitalize(), quantity(value, unit), "a round")
        yield Finding(label, f"none: {reasons[key]}" if key in reasons else line, card)
    units = run.problem.constraint_units
    unit = f"(norm of {' and '.join(units)})" if len(units) > 1 else "".join(units) or "a round"
    value = summary["violation"]
    yield Finding(
        "violation",
        f"{terminal_number(value, unit)}; {terminal_number(uncancelled)} without cancellation",
        Card.of("Violation", value, "", "uncancelled", uncancelled) if run.senses else None,
    )


def _network_findings(run: Run) -> Iterator[Finding]:
    summary = run.summary
    stale, age = summary["stale_messages"], summary["message_age"]
    counts = (
        (stale, "used late"),
        (summary["missed_messages"] - stale, "never used" if stale else "missed"),
        (summary["late_messages"], "of those too late" if stale else "late"),
    )
    if listed := ", ".join(f"{amount:,} {word}" for amount, word in counts if amount):
        yield Finding("messages", listed)
    if stale:
        median = count(age["median"], "round")
        yield Finding(
            "message age",
            f"{median} median, {age['p99']:,} 99th percentile, of those used late",
            Card("Median age of late messages", median, f"99th percentile {age['p99']:,}"),
        )
    if not run._live.all():
        down = name_nodes(np.flatnonzero(run._live.rounds_up() < run.rounds).tolist())
        yield Finding("down", f"{down}, in {(~run._live.complete).sum():,} of the rounds")
    if not run.simulated and (times := summary["round_seconds"]):
        median, high = times["median"] * 1000, times["p99"] * 1000
        yield Finding(
            "round time",
            f"{median:,.1f} ms median, {high:,.1f} ms 99th percentile",
            Card(
                "Median round", f"{number(median, 3)}\xa0ms", f"99th percentile {number(high, 3)}"
            ),
        )
    if run.scenario.network.period:
        yield Finding("overruns", f"{summary['overruns']:,}")

"""What came of a run, in a sentence or two and a few figures."""

from collections.abc import Iterator

from dualcast.core.problems.grid.problem import Grid
from dualcast.lab.report.words import count, number, percent, quantity
from dualcast.lab.results import Run

ENDINGS = {"interrupted": "was interrupted", "failed": "failed", "running": "had not ended"}

Figure = tuple[str, str, str]  # its name, its value, and what to read it by


def sentences(run: Run) -> str:
    summary, said = run.summary, []
    if ending := ENDINGS.get(summary["status"]):
        of_all = f"after {run.rounds:,} of {count(run.scenario.rounds, 'round')}"
        said.append(f"The run {ending} {of_all if run.rounds else 'before any round was done'}.")
    if summary["loss"] is not None:
        said.append(_dispatch(run) if isinstance(run.problem, Grid) else _scores(run))
    elif run.rounds:
        said.append(
            f"{count(len(run.names), 'node')} played {count(run.rounds, 'round')}. "
            f"There are no scores: {summary['reasons'].get('loss', 'the loss is not finite')}."
        )
    troubles = []
    if down := int((~run.live).any(axis=0).sum()):
        troubles.append(f"{count(down, 'node')} went down")
    if missed := summary["missed_messages"]:
        troubles.append(f"{count(missed, 'message')} {'was' if missed == 1 else 'were'} missed")
    if troubles:
        said.append(f"Along the way, {' and '.join(troubles)}.")
    return " ".join(said)


def _dispatch(run: Run) -> str:
    summary = run.summary
    if summary["imbalance"] is None:
        off = quantity(summary["imbalance_mw"], "MW")
    else:
        off = percent(summary["imbalance"])
    text = f"Over the second half of the run, generation was off the load by {off} on average"
    if (gap := summary["cost_gap"]) is not None:
        text += f", at a cost {percent(abs(gap))} {'below' if gap < 0 else 'above'} the optimum"
    if (over := summary["co2_over_cap"]) is not None:
        excess = f"in excess of the cap averaged {percent(over)} of it"
        text += f"; CO₂ {excess if over else 'kept under the cap'}"
    return f"{text}."


def _scores(run: Run) -> str:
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


def figures(run: Run) -> Iterator[Figure]:
    summary, unit = run.summary, run.problem.loss_unit

    def beside(name: str, key: str, unit: str, other: str, value: float | None) -> Iterator[Figure]:
        if summary.get(key) is not None:
            remark = "" if value is None else f"{other} {number(value)}"
            yield name, quantity(summary[key], unit), remark

    if isinstance(run.problem, Grid):
        if run.rounds and summary["loss"] is not None:
            yield "Rounds", f"{run.rounds // 2 + 1:,} to {run.rounds:,}", "the second half"
        yield from beside("Mean cost", "cost", unit, "optimum", summary.get("optimal_cost"))
        yield from beside("Mean imbalance", "imbalance_mw", "MW", "", None)
        yield from beside("Mean price", "price", "$/MWh", "optimum", summary.get("optimal_price"))
        yield from beside("Mean CO₂", "co2", "t/h", "cap", run.problem.co2_cap)
    else:
        for key in ("loss", "dynamic_regret", "static_regret"):
            if summary[key] is not None:
                yield key.replace("_", " ").capitalize(), quantity(summary[key], unit), "a round"
        if run.senses:
            uncancelled = summary["violation_uncancelled"]
            yield from beside("Violation", "violation", "", "uncancelled", uncancelled)
    if not run.simulated and (times := summary["round_seconds"]):
        slow = f"99th percentile {number(1000 * times['p99'], 3)}"
        yield "Median round", f"{number(1000 * times['median'], 3)}\xa0ms", slow


def remarks(run: Run) -> list[str]:
    """Why a score is missing, and what was noticed in the input."""
    missing: dict[str, list[str]] = {}
    if run.summary["loss"] is not None:
        for key, reason in run.summary["reasons"].items():
            missing.setdefault(reason, []).append(key.replace("_", " "))
    notes = run.problem.notes if isinstance(run.problem, Grid) else []
    return [*(f"No {' or '.join(keys)}: {reason}." for reason, keys in missing.items()), *notes]

"""A run's figures, as summary.json holds them."""

import math
from typing import Any

import numpy as np

from dualcast.core.analysis.history import excess
from dualcast.core.arrays import Floats
from dualcast.core.record.reader import Record
from dualcast.lab.results.arrays import RunArrays, history_of
from dualcast.lab.results.checks import warnings_of

SCORES = ("loss", "dynamic_regret", "static_regret", "violation", "violation_uncancelled")
UNSCORED = "the optima have not been worked out; `dualcast score` does that"
PRIVATE = "the nodes keep their measurements private; `dualcast merge` brings them together"


def summarise(run: RunArrays, record: Record) -> dict[str, Any]:
    running = record.get("running_seconds") or float(run.round_seconds.sum())
    summary = {
        "status": record.get("status"),
        "error": record.get("error") or None,
        "name": run.scenario.name,
        "rounds": run.rounds,
        "nodes": len(run.names),
        "warnings": warnings_of(run),
        "files": run.problem.analysis().files(),
        **_scores(run),
        "missed_messages": int(run.missed.sum()),
        "late_messages": int(run.late.sum()),
        **staleness(run),
        "dropped_messages": int(run.dropped.sum()),
        "overruns": int(run.overruns.sum()),
        "startup_seconds": record.get("startup_seconds"),
        "rounds_per_second": run.rounds / running if running else None,
        "round_seconds": _spread(run.round_seconds),
        "barrier_seconds": _spread(run.barrier_seconds),
        "events": [event._asdict() for event in run.events],
    }
    return {key: None if _not_finite(value) else value for key, value in summary.items()}


def staleness(run: RunArrays) -> dict[str, Any]:
    ages = run._ages
    return {
        "stale_messages": int(ages.stale.sum()),
        "message_age": {"median": ages.quantile(0.5), "p99": ages.quantile(0.99)},
    }


def _scores(run: RunArrays) -> dict[str, Any]:
    if not (run.rounds and (history := history_of(run))):
        reason = PRIVATE if run.rounds else "no round was finished"
        return {**dict.fromkeys(SCORES), "reasons": dict.fromkeys(SCORES, reason)}
    losses, totals = history.total_loss, history.totals
    if 0 < (unknown := np.isnan(totals).any(axis=1)).sum() < run.rounds:
        totals = totals[~unknown]
    optimal, fixed = run.optimal_losses, run.hindsight.get("static")
    reasons = dict(run.hindsight.get("reasons", dict.fromkeys(SCORES[1:3], UNSCORED)))
    if optimal is not None and np.isnan(optimal).any():
        first = int(np.isnan(optimal).argmax()) + 1
        reasons["dynamic_regret"] = f"no decision of the live nodes is feasible in round {first}"
        optimal = None
    scores = {
        "loss": float(losses.mean()),
        "dynamic_regret": None if optimal is None else float((losses - optimal).mean()),
        "static_regret": None if fixed is None else float(losses.mean() - fixed / run.rounds),
        "violation": float(excess(totals.mean(axis=0), run.senses)),
        "violation_uncancelled": float(excess(totals.T, run.senses).mean()),
        "path_length": run.hindsight.get("path_length"),
    }
    return {**scores, **run.problem.analysis().scores(history), "reasons": reasons}


def _spread(seconds: Floats) -> dict[str, float] | None:
    if not len(seconds):
        return None
    median, high = np.percentile(seconds, [50, 99]).tolist()
    return {"median": median, "p99": high}


def _not_finite(value: Any) -> bool:
    return isinstance(value, float) and not math.isfinite(value)

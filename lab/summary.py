"""A run's figures, as summary.json holds them."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.problems.grid.problem import Grid
from dualcast.core.record.reader import Record

if TYPE_CHECKING:
    from dualcast.lab.results import Run

SCORES = ("loss", "dynamic_regret", "static_regret", "violation", "violation_uncancelled")
UNSCORED = "the optima have not been worked out; `dualcast score` does that"
PRIVATE = "the nodes keep their measurements private; `dualcast merge` brings them together"


def summarise(run: "Run", record: Record) -> dict[str, Any]:
    running = record.get("running_seconds") or float(run.round_seconds.sum())
    summary = {
        "status": record.get("status"),
        "error": record.get("error") or None,
        "name": run.scenario.name,
        "rounds": run.rounds,
        "nodes": len(run.names),
        **_scores(run),
        "missed_messages": int(run.missed.sum()),
        "late_messages": int(run.late.sum()),
        "dropped_messages": int(run.dropped.sum()),
        "overruns": int(run.overruns.sum()),
        "startup_seconds": record.get("startup_seconds"),
        "rounds_per_second": run.rounds / running if running else None,
        "round_seconds": _spread(run.round_seconds),
        "barrier_seconds": _spread(run.barrier_seconds),
        "events": [event._asdict() for event in run.events],
    }
    return {key: None if _not_finite(value) else value for key, value in summary.items()}


def excess(totals: Floats, senses: tuple[str, ...]) -> Floats:
    """How far values (..., m) of the summed constraints break them, as the paper's norm."""
    equal = np.array([sense == "==" for sense in senses], dtype=np.bool_)
    broken = np.where(equal, totals, np.maximum(totals, 0))
    norm: Floats = np.sqrt((broken * broken).sum(axis=-1))
    return norm


def _scores(run: "Run") -> dict[str, Any]:
    if run.losses is None or run.constraints is None or not run.rounds:
        reason = PRIVATE if run.rounds else "no round was finished"
        return {**dict.fromkeys(SCORES), "reasons": dict.fromkeys(SCORES, reason)}
    losses, totals = np.nansum(run.losses, axis=1), np.nansum(run.constraints, axis=1)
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
        "violation_uncancelled": float(excess(totals, run.senses).mean()),
        "path_length": run.hindsight.get("path_length"),
    }
    if isinstance(run.problem, Grid):
        scores |= _grid_scores(run, run.problem, losses, totals)
    return {**scores, "reasons": reasons}


def cost_gaps(run: "Run", losses: Floats, totals: Floats) -> Floats | None:
    """Each round's (loss + λ*·Σg) / optimal loss − 1; NaN where there is no optimum to divide by.

    Without the second term, a run that generates too little would look cheaper than the optimum.
    """
    optimal, multipliers = run.optimal_losses, run.optimal_multipliers
    if optimal is None or multipliers is None:
        return None
    above = losses + (multipliers * totals).sum(axis=1) - optimal
    gaps: Floats = above / np.where(optimal == 0, np.nan, np.abs(optimal))
    return gaps


def _grid_scores(run: "Run", grid: Grid, losses: Floats, totals: Floats) -> dict[str, Any]:
    """Over the second half of the run, when the start is forgotten."""
    half = slice(run.rounds // 2, None)
    load = float(np.abs(grid.load_by_round(run.rounds)[half]).mean())
    gaps, prices = cost_gaps(run, losses, totals), run.optimal_multipliers
    imbalance = float(np.abs(totals[half, 0]).mean())
    scores = {
        "cost": float(losses[half].mean()),
        "optimal_cost": _mean(run.optimal_losses, half),
        "cost_gap": _mean(gaps, half),
        "imbalance": imbalance / load if load else None,
        "imbalance_mw": imbalance,
        "price": _mean(None if run.duals is None else run.duals[..., 0], half),
        "optimal_price": _mean(None if prices is None else prices[:, 0], half),
        "co2": None,
        "co2_over_cap": None,
    }
    if grid.co2_cap is not None:
        scores["co2_over_cap"] = float(np.maximum(totals[half, 1], 0).mean() / grid.co2_cap)
    for node, outputs in enumerate(run.decisions or ()):
        if (emitted := grid.emissions(node, outputs[half])) is None:
            break
        scores["co2"] = (scores["co2"] or 0) + float(np.nansum(emitted)) / len(emitted)
    return scores


def _mean(values: Floats | None, rows: slice) -> float | None:
    if values is None or np.isnan(values[rows]).all():
        return None
    return float(np.nanmean(values[rows]))


def _spread(seconds: Floats) -> dict[str, float] | None:
    if not len(seconds):
        return None
    median, high = np.percentile(seconds, [50, 99]).tolist()
    return {"median": median, "p99": high}


def _not_finite(value: Any) -> bool:
    return isinstance(value, float) and not math.isfinite(value)

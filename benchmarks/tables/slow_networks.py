"""The accuracy tables on late messages, false prices and false meters."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from tables.line_limits import congested, congested_days
from tables.measures import (
    Figure,
    Measure,
    Rows,
    by_round,
    capped_rts,
    case,
    changed,
    moving,
    moving_118,
    settled_after,
    simulated,
)

from dualcast.core.scenario.loader import load_scenario

Scenario = Callable[[Path], dict]

DELAY_COLUMNS = ("Imbalance", "Cost gap", "Also")
LIE_COLUMNS = ("case118", "case118, `samples = 1`", "case14")
# Rounds of delay, their jitter, and the target for the imbalance in %.
DELAYS = {"1": (1, 0, 0.06), "2 ± 1": (2, 1, 0.1), "5 ± 3": (5, 3, 0.25), "10 ± 5": (10, 5, 0.5)}
LIES = {
    "A stuck meter": {"kind": "meter", "stuck": True},
    **{f"Readings × {s:,}": {"kind": "meter", "scale": s} for s in (0, -1, 10, 1000)},
    "Readings + 10,000": {"kind": "meter", "offset": 1e4},
    **{f"Prices × {s:,}": {"kind": "false_data", "scale": s} for s in (0, -1, 10, 1000)},
    "Prices − 10,000": {"kind": "false_data", "offset": -1e4},
}


def delayed(
    scenario: Scenario,
    rounds: float,
    jitter: float = 0,
    deadline: float = 0.1,
    loss: float = 0,
    **where: object,
) -> Scenario:
    """The period is a second, so seconds are rounds."""
    faults = [{"kind": "delay", "seconds": rounds, "jitter": jitter, **where}]
    if loss:
        faults.append({"kind": "loss", "probability": loss})
    return changed(scenario, faults=faults, network={"period": 1.0, "deadline": deadline})


def demo(_: Path) -> dict:
    problem = load_scenario("demo").problem
    keys = ("kind", "units", "load", "availability", "rounds_per_step", "co2_cap")
    table = {key: getattr(problem, key) for key in keys}
    return {"rounds": 1440, "problem": table, "topology": {"probability": 0.2}}


def scores(scenario: Scenario, most: float | None = None, lossy: Scenario | None = None) -> Measure:
    """Then what else there is: the imbalance under loss, or how far a limit is broken."""

    def measure(seed: int) -> list[Figure]:
        with simulated(scenario, seed) as run:
            summary, lines = run.summary, run.scenario.problem.lines
        figures = [
            Figure(100 * summary["imbalance"], "{:.3f} %", most),
            Figure(100 * summary["cost_gap"], "{:.3f} %", most and 0.2),
        ]
        if lossy:
            with simulated(lossy, seed) as run:
                ratio = run.summary["imbalance"] / summary["imbalance"]
            return [*figures, Figure(ratio, "imbalance with 20 % lost: {:.2f}×", 2)]
        if summary["co2_over_cap"] is not None:
            figures.append(Figure(100 * summary["co2_over_cap"], "CO₂ over the cap: {:.2f} %"))
        elif lines:
            figures.append(Figure(100 * summary["overload"], "overload: {:.2f} %"))
        return figures

    return measure


def delay_rows() -> Rows:
    for label, (rounds, jitter, most) in DELAYS.items():
        slow = partial(delayed, moving_118, rounds, jitter)
        yield f"case118, two days, {label}", scores(slow(), most, slow(loss=0.2))
    yield (
        "case118, two days, 10 ± 5, deadline = period",
        scores(delayed(moving_118, 10, 5, deadline=1), 0.5),
    )
    yield "case118, two days, 30", scores(delayed(moving_118, 30))
    yield (
        "case118, two days, 10 on the links of 5 nodes",
        scores(delayed(moving_118, 10, nodes=list(range(5)))),
    )
    for name in ("case14", "case30", "case118"):
        yield f"{name}, 3", scores(delayed(case(name), 3), 0.1)
    others = {
        "case118, two days, `response = 0.3`": moving("case118", response=0.3),
        "case118, two days, a ring": changed(moving_118, topology={"kind": "ring"}),
        "case30, two days": moving("case30"),
        "RTS-GMLC, two days, 3,000 t/h": capped_rts,
        "The demo": demo,
        "5_pjm with lines": congested("5_pjm", 2000),
        "118_ieee with lines, two days": congested_days("118_ieee"),
    }
    for name, scenario in others.items():
        for label in ("2 ± 1", "10 ± 5"):
            yield f"{name}, {label}", scores(delayed(scenario, *DELAYS[label][:2]))


def recovery(name: str, lie: dict, start: int, end: int, seed: int, samples: int = 2) -> Figure:
    """The unit that generates most is the one that lies."""
    with simulated(case(name, rounds=300), seed) as run:
        node = int(np.argmax([mw[-1].sum() for mw in run.decisions]))
    faults = [{**lie, "node": node, "start": start, "end": end}]
    scenario = changed(case(name, rounds=end + 600), faults=faults, learner={"samples": samples})
    with simulated(scenario, seed) as run:
        return settled_after(by_round(run)[0][end:], 1e-3, 400)


def lie_rows() -> Rows:
    def row(lie: dict, start: int, end: int) -> Measure:
        fleets = (("case118", 2), ("case118", 1), ("case14", 2))
        return lambda seed: [recovery(name, lie, start, end, seed, k) for name, k in fleets]

    for label, lie in LIES.items():
        yield label.replace("-", "−"), row(lie, 501, 700)
    for label in ("Readings × 1,000", "Prices × 10", "Prices × 1,000"):
        yield f"{label}, rounds 1–1,500", row(LIES[label], 1, 1500)

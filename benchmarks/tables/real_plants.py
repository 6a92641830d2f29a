"""The accuracy tables on plants that are read once a round, lag, or cannot meet a limit."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np
from tables.measures import (
    PGLIB,
    Figure,
    Measure,
    Rows,
    case,
    changed,
    dispatch,
    moving,
    settled_after,
    simulated,
)

import dualcast

WEAR = 0.1 * np.arange(1, 6)
SURGE = range(501, 1001)  # the rounds in which a limit is out of reach


def demand(t: int, surge: bool) -> float:
    if surge:
        return 600 if t in SURGE else 200
    return 200 + 30 * math.sin(2 * math.pi * t / 1200)


class Pump:
    """One of five that meet a demand together. It covers `response` of the way each round."""

    domain = dualcast.Box([0.0], [100.0])
    constraints = ("==",)

    def __init__(self, node: int, response: float, tells: bool, surge: bool) -> None:
        self.node, self.response, self.tells, self.surge = node, response, tells, surge
        self.flow, self.round = 0.0, 0

    def measure(self, t: int, x: np.ndarray) -> tuple:
        if t > self.round or self.response == 1:
            self.flow, self.round = self.flow + self.response * (x[0] - self.flow), t
        values = WEAR[self.node] * self.flow**2, [demand(t, self.surge) / 5 - self.flow]
        return dualcast.Reading(*values, [self.flow]) if self.tells else values


def pumps(samples: int, rounds: int = 2000, **parameters: object) -> Callable[[Path], dict]:
    parameters = {"response": 1, "tells": False, "surge": False} | parameters
    return lambda _: {
        "rounds": rounds,
        "problem": {"factory": Pump, "nodes": 5, "parameters": parameters},
        "learner": {"kind": "tracking", "samples": samples},
    }


def least_wear(flow: np.ndarray) -> np.ndarray:
    """Right while no pump is at its limit, which is up to 228."""
    return flow**2 / (1 / WEAR).sum()


def delivery(scenario: Callable[[Path], dict], most: float) -> Measure:
    def measure(seed: int) -> list[Figure]:
        with simulated(scenario, seed) as run:
            late = slice(run.rounds // 2, None)
            wanted = np.array([demand(t + 1, False) for t in range(run.rounds)])[late]
            short, cost = run.constraints[late].sum(axis=1)[:, 0], run.losses[late].sum(axis=1)
        flow = wanted - short
        top = np.maximum(flow - 100 * WEAR[0] * (1 / WEAR).sum(), 0)  # beyond the first's limit
        least = least_wear(flow) + top**2 * (1 / (1 / WEAR[1:]).sum() - 1 / (1 / WEAR).sum())
        return [
            Figure(100 * np.abs(short).mean() / wanted.mean(), most=most),
            Figure(100 * (cost / least - 1).mean()),
        ]

    return measure


def plant_rows() -> Rows:
    kinds = [
        ("`samples = 1`", {}, (0.1, 0.05)),
        ("`response = 0.3`", {"response": 0.3}, (0.15, 0.1)),
        (
            "`response = 0.3`, `resolution = 1e-5`",
            {"response": 0.3, "resolution": 1e-5},
            (0.5, 0.3),
        ),
        ("`samples = 1`, 0.5 % noise", {"noise": 0.005}, (0.6,)),
        ("`ramp = 0.01`", {"ramp": 0.01}, (0.2, 0.1)),
    ]
    for label, keys, targets in kinds:
        yield f"case118, {label}", dispatch(moving("case118", **keys), *targets, samples=1)
    others = [("case118", "2020-01-13"), ("case14", "2020-07-06"), ("case300", "2020-10-05")]
    for name, start in [*others, (PGLIB + "118_ieee", "2020-04-20")]:
        for label, keys, targets in kinds:
            doubled = [2 * target for target in targets]
            scenario = moving(name, start=start, **keys)
            yield f"{name} from {start}, {label}", dispatch(scenario, *doubled, samples=1)
    yield "Five pumps that lag and tell", delivery(pumps(2, response=0.3, tells=True), 0.3)
    yield "Five pumps that lag, `samples = 1`", delivery(pumps(1, response=0.3), 1)


def sample_rows() -> Rows:
    def with_samples(samples: int | str) -> Measure:
        def measure(seed: int) -> list[Figure]:
            scenario = changed(moving("case118", noise=0.005), learner={"samples": samples})
            with simulated(scenario, seed) as run:
                scores = [Figure(100 * run.summary[key]) for key in ("imbalance", "cost_gap")]
                return [
                    *scores,
                    Figure(run.samples.mean(), "{:.1f}", 4 if samples == "auto" else None),
                ]

        return measure

    for samples in (2, 4, 8, "auto"):
        yield f"`samples = {samples!r}`".replace("'", '"'), with_samples(samples)


def comeback(scenario: Callable[[Path], dict], least: float | None = None) -> Measure:
    def measure(seed: int) -> list[Figure]:
        with simulated(scenario, seed) as run:
            after = slice(SURGE.stop - 1, None)
            off = run.losses[after].sum(axis=1) / (least or run.optimal_losses[after]) - 1
            prices = np.abs(np.nanmean(run.duals, axis=1)).max(axis=1)
        return [
            settled_after(np.abs(off), 0.01, 100),
            Figure(prices[SURGE.start :].max() / prices[-1], "{:.1f}× the last"),
        ]

    return measure


def capped_surge(folder: Path) -> dict:
    """The demo's thermal units, under a load that they can carry only above the cap."""
    loads = [1500 if t in SURGE else 1000 for t in range(1, 1501)]
    (folder / "load.csv").write_text("\n".join(["load", *map(str, loads)]))
    units = str(Path(dualcast.__file__).with_name("examples") / "demo_units.csv")
    keys = {"unit_types": ["thermal"], "rounds_per_step": 1, "co2_cap": 750}
    return case(units, rounds=1500, load=str(folder / "load.csv"), **keys)(folder)


def windup_rows() -> Rows:
    faults = [
        {"kind": "crash", "node": node, "round": SURGE.start, "restart": SURGE.stop}
        for node in (4, 10, 11, 27, 28, 29, 36, 39)
    ]
    short = changed(case("case118", rounds=1500, load=8000), faults=faults)
    for samples, words in ((2, ""), (1, ", `samples = 1`")):
        learner = {"samples": samples}
        yield f"case118 at 8,000 MW, 8 units down{words}", comeback(changed(short, learner=learner))
        yield (
            f"A load that breaks the CO₂ cap{words}",
            comeback(changed(capped_surge, learner=learner)),
        )
        surge = pumps(samples, 1500, surge=True)
        yield f"Pumps asked for 600 of 500{words}", comeback(surge, least_wear(np.array(200)))

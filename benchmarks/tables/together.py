"""The accuracy tables on real effects, alone and together."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from tables.line_limits import congested, within_limits
from tables.measures import (
    Figure,
    Measure,
    Rows,
    by_round,
    case,
    changed,
    dispatch,
    moving,
    moving_118,
    simulated,
)
from tables.slow_networks import delayed, demo

Scenario = Callable[[Path], dict]

RING = {"kind": "ring"}
PLANTS = {"response": 0.3, "ramp": 0.02, "noise": 0.002}
OPENED = 20  # rounds after which a fleet that rejoins has surveyed its plants and got under way


def with_keys(scenario: Scenario, **keys: object) -> Scenario:
    return lambda folder: (table := scenario(folder)) | {"problem": table["problem"] | keys}


def with_faults(scenario: Scenario, *faults: dict) -> Scenario:
    return lambda folder: (
        (table := scenario(folder)) | {"faults": [*table.get("faults", ()), *faults]}
    )


def tripped(scenario: Scenario, node: int, t: int) -> Scenario:
    return with_faults(scenario, {"kind": "crash", "node": node, "round": t, "restart": t + 200})


def everything(scenario: Scenario, node: int, t: int) -> Scenario:
    return tripped(delayed(with_keys(scenario, **PLANTS), 3, 2, loss=0.05), node, t)


def scaled_price(name: str) -> Scenario:
    return with_faults(case(name), {"kind": "false_data", "node": 0, "scale": 1.01})


def swing(name: str, nodes: int) -> Measure:
    """All nodes are dropped in round 200, and their units start again from their least output."""
    pauses = [{"kind": "pause", "node": i, "round": 200, "seconds": 20} for i in range(nodes)]

    def measure(seed: int) -> list[Figure]:
        with simulated(with_faults(case(name, rounds=500, response=0.3), *pauses), seed) as run:
            return [Figure(100 * np.max(by_round(run)[0][200 + OPENED :]), most=3)]

    return measure


def together_rows() -> Rows:
    yield "The demo", dispatch(demo, 0.25, 0.07)
    yield "The demo, 3 ± 2 rounds late", dispatch(delayed(demo, 3, 2), 0.6, 0.4)
    yield "The demo, 10 ± 5 late", dispatch(delayed(demo, 10, 5), 2, 0.8)
    yield "The demo, every effect", dispatch(everything(demo, 4, 800), 1, 0.8)
    for name, node in (("case39", 3), ("case57", 2)):
        scenario = everything(moving(name), node, 1900)
        yield f"{name}, two days, every effect", dispatch(scenario, 0.35, 0.4)
    yield "case118, two days, a ring", dispatch(changed(moving_118, topology=RING), 0.2, 0.3)
    yield "case57, one node's prices × 1.01", dispatch(scaled_price("case57"), 0.5)
    yield "case30, all rejoin at once: the largest swing", swing("case30", 6)
    api = within_limits(congested("118_ieee__api"))
    yield "118_ieee__api: bus prices off by", lambda seed: [Figure(api(seed)[2].value, most=2)]


def unseen_rows() -> Rows:
    """Cases and days on which no constant was chosen."""
    # It misses the others' 0.35 %, in the rounds after one of its three units trips and returns.
    three = everything(moving("case9", start="2020-02-10"), 1, 1700)
    yield "case9 from 2020-02-10, every effect", dispatch(three)
    days = (("case30", "2020-11-16", 2), ("case57", "2020-09-07", 5), ("case39", "2020-03-23", 7))
    for name, start, node in days:
        scenario = everything(moving(name, start=start), node, 1700)
        yield f"{name} from {start}, every effect", dispatch(scenario, 0.35, 0.4)
    ring = changed(moving("case118", start="2020-05-11"), topology=RING)
    yield "case118 from 2020-05-11, a ring", dispatch(ring, 0.2, 0.3)
    yield "case39, one node's prices × 1.01", dispatch(scaled_price("case39"), 0.5)


def effect_rows() -> Rows:
    for name, scenario, t in (
        ("case57, two days", moving("case57"), 1900),
        ("The demo", demo, 800),
    ):
        for key, value in PLANTS.items():
            yield f"{name}, `{key} = {value}`", dispatch(with_keys(scenario, **{key: value}))
        lossy = with_faults(scenario, {"kind": "loss", "probability": 0.05})
        yield f"{name}, 5 % lost", dispatch(lossy)
        yield f"{name}, a trip", dispatch(tripped(scenario, 2, t))
    yield "case57, two days, 3 ± 2 late", dispatch(delayed(moving("case57"), 3, 2))
    yield "case14, `resolution = 0.01`", dispatch(case("case14", rounds=800, resolution=0.01))
    yield "case30pwl, two days, `samples = 1`", dispatch(moving("case30pwl"), samples=1)
    yield "The demo, a ring", dispatch(changed(demo, topology=RING))

"""Scenarios with much to remember at a stop, and what it means for two runs to be one."""

from pathlib import Path

import numpy as np
from support.problems.lagging import valves
from support.processes import same_numbers

import dualcast

LOSS = {"kind": "loss", "probability": 0.2}
CRASHES = [
    {"kind": "crash", "node": 1, "round": 5, "restart": 9},
    {"kind": "crash", "node": 2, "round": 10, "restart": 20},
    {"kind": "crash", "node": 0, "round": 21, "restart": 25},
]
LIES = [
    {"kind": "meter", "node": 3, "start": 8, "end": 24, "stuck": True},
    {"kind": "false_data", "node": 3, "start": 15, "end": 30, "scale": 2.0},
]
DELAY = {"kind": "delay", "seconds": 0.2, "jitter": 0.15, "start": 6, "end": 23}
LATE = {"network.period": 0.05, "network.deadline": 0.05, "faults": [DELAY, LOSS]}
LAGGING = {"problem.response": 0.5, "problem.noise": 0.01, "problem.rounds_per_step": 4}
LEARNER = """
import dualcast

class Gentle(dualcast.TwoPoint):
    def steps(self, t):
        theorem = super().steps(t)
        return theorem._replace(alpha=0.002 * theorem.alpha)
"""
PLANT = f"""
import sys
sys.path.append({str(Path(__file__).parents[1])!r})
from support.problems.lagging import Valve

class MindfulValve(Valve):
    recall = Valve.measure
"""
MIXES = ("lagging", "late", "relay", "lines", "valves", "own learner")


def source(mix, folder):
    """A scenario, and its overrides."""
    if mix == "lagging":
        return "demo", LAGGING | {"faults": [LOSS, *CRASHES, *LIES]}
    if mix in ("late", "relay"):
        route = "relay" if mix == "relay" else "direct"
        return "congestion", LATE | {"faults": [DELAY, LOSS, *CRASHES], "network.route": route}
    if mix == "lines":
        (folder / "load.csv").write_text("load\n500\n520\n700\n950\n1000\n")
        trip = {"kind": "line", "branch": 1, "round": 12, "restart": 22}
        load = {"problem.load": str(folder / "load.csv"), "problem.rounds_per_step": 10}
        return "congestion", load | {"faults": [LOSS, trip]}
    if mix == "valves":
        (folder / "mindful.py").write_text(PLANT)
        settings = {
            "problem.factory": f"{folder}/mindful.py:MindfulValve",
            "learner.samples": "auto",
        }
        return valves(noise=0.01, samples=[1, 0, 2, 0, 0]), settings | {"faults": [LOSS, *CRASHES]}
    (folder / "gentle.py").write_text(LEARNER)
    learner = {"learner.kind": f"{folder / 'gentle.py'}:Gentle", "learner.steps": "theorem"}
    return "paper", learner | {"problem.nodes": 4, "faults": [LOSS, *CRASHES]}


def assert_as_one(resumed, whole):
    assert "resumed" in [each.kind for each in resumed.events]
    assert [each for each in resumed.events if each.kind != "resumed"] == whole.events
    assert same_numbers(resumed, whole) and np.array_equal(resumed.missed, whole.missed)
    learner = whole.scenario.learner
    replay = dualcast.replay(resumed.folder, learner=learner.kind if learner.is_own else None)
    assert replay.identical and replay.rounds == whole.rounds

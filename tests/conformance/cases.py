"""What is played: each fault, problem and learner that the schema and the registries know.

A new kind of fault joins by its keys. A new key or problem needs a sample here, and a test says so.
"""

import dataclasses
import functools
from pathlib import Path
from typing import NamedTuple

from dualcast.core import registry
from dualcast.core.scenario.loader import load_scenario
from dualcast.core.scenario.schema import PROBLEM_FAULTS, Fault

HERE = Path(__file__).parent
INPUTS = HERE / "inputs"
ROUNDS, DEADLINE = 12, 0.5
HELD, FOR_EVER = 2.2 * DEADLINE, 1000.0  # two rounds late; longer than any run or `max_age`


def choices(settings, key):
    return settings.__dataclass_fields__[key].metadata["choices"]


def code(name):
    return f"{INPUTS / 'plants.py'}:{name}"


# A kind's plain sample has each of these keys that it takes.
PLAIN = {
    "start": 4,
    "end": 5,
    "round": 4,
    "restart": 8,
    "node": 1,
    "nodes": [1],
    "branch": 1,
    "probability": 0.6,
    "seconds": HELD,
    "scale": 1.5,
    "offset": 0.5,
}
# Each of these makes one more sample of every kind that takes the key. None removes a key.
VARIANTS = {
    "links": {"links": [[1, 0], [1, 2]], "nodes": None},
    "burst": {"burst": 3, "end": 9},
    "jitter": {"jitter": 2 * DEADLINE, "nodes": None},
    "file": {"file": str(INPUTS / "latencies.csv"), "seconds": None, "nodes": None},
    "stuck": {"stuck": True, "scale": None, "offset": None},
    "restart": {"restart": None},
    "broker": {"broker": True, "seconds": DEADLINE / 10},
}
KINDS = choices(Fault, "kind")
FAULT_KEYS = {
    field.name: field.metadata["kinds"]
    for field in dataclasses.fields(Fault)
    if field.name not in ("kind", "latencies")  # no user writes the latter
}


def fault(kind, **changes):
    keys = (PLAIN | changes).items()
    return {"kind": kind} | {k: v for k, v in keys if kind in FAULT_KEYS[k] and v is not None}


class Trouble(NamedTuple):
    faults: list
    network: dict = {}  # noqa: RUF012
    only_slows: bool = False  # it costs time, and changes no number or counter


def _troubles():
    found = {kind: Trouble([fault(kind)]) for kind in KINDS}
    for key, changes in VARIANTS.items():
        found |= {f"{kind}.{key}": Trouble([fault(kind, **changes)]) for kind in FAULT_KEYS[key]}
    impatient = {"dead_after": 4 * DEADLINE}
    found |= {
        "loss.broker": Trouble([fault("loss", broker=True, nodes=None, end=9)], only_slows=True),
        "delay.broker": found["delay.broker"]._replace(only_slows=True),
        "partition.broker": found["partition.broker"]._replace(network=impatient),
        "delay.in_time": Trouble([fault("delay", seconds=DEADLINE / 3)], only_slows=True),
        "delay.too_old": Trouble([fault("delay", seconds=FOR_EVER)]),
        "pause.in_time": Trouble([fault("pause", seconds=DEADLINE / 3)], only_slows=True),
        # It outlasts the run, as the round in which a dropped node wakes depends on the clock.
        "pause.dropped": Trouble([fault("pause", seconds=FOR_EVER)], impatient),
        "pause+delay": Trouble([fault("pause"), fault("delay", nodes=[2], seconds=0.7)]),
        "crash+delay": Trouble([fault("crash", round=5, restart=6), fault("delay")]),
        "duplicate+delay": Trouble([fault("duplicate"), fault("delay")]),
    }
    for name in ("delay", "delay.jitter", "pause", "pause+delay"):
        found[f"{name}.max_age_0"] = found[name]._replace(network={"max_age": 0})
    return found


TROUBLES = {"calm": Trouble([]), **_troubles()}
PROBLEMS = {
    "grid": {"units": "pglib_opf_case5_pjm", "lines": True},
    "site": {"units": "pglib_opf_case5_pjm", "lines": True, "metering": "totals", "noise": 0.01},
    "ac": {"units": "pglib_opf_case5_pjm", "lines": True, "flow": "ac", "meter_node": 1},
    "paper": {"kind": "paper", "nodes": 4, "dimension": 2},
    "custom": {"factory": code("Plant"), "nodes": 4},
    "environment": {"factory": code("Trader"), "nodes": 4, "environment": code("Market")},
    "slow_plant": {"factory": code("Plant"), "nodes": 4, "parameters": {"stall": 3 * DEADLINE}},
}
LEARNERS = {f"{kind}-{steps}": {"kind": kind, "steps": steps} for kind, steps in registry.LEARNERS}


@functools.cache
def settings_of(problem):
    return load_scenario({"problem": PROBLEMS[problem]}).problem


class Case(NamedTuple):
    trouble: str  # or "all": one fault of each kind that the problem takes
    problem: str = "paper"
    learner: str = "tracking-auto"

    def __str__(self):
        return "-".join(self)

    @property
    def settings(self):
        return settings_of(self.problem)

    @property
    def possible(self):
        return all(self._takes(each["kind"]) for each in self.table()["faults"])

    def table(self):
        faults, network, _ = self._all() if self.trouble == "all" else TROUBLES[self.trouble]
        return {
            "rounds": ROUNDS,
            "problem": PROBLEMS[self.problem],
            "learner": LEARNERS[self.learner],
            "network": {"deadline": DEADLINE, "dead_after": 30, "max_age": 50, **network},
            "faults": faults,
        }

    def _takes(self, kind):
        return kind not in PROBLEM_FAULTS or kind in self.settings.own_faults

    def _all(self):
        """They overlap, but at different nodes and rounds, so that none hides another."""
        faults = []
        for k, kind in enumerate(filter(self._takes, KINDS)):
            t, node = 2 + k % 8, k % 4
            when = {"start": t, "end": t + 1, "round": t, "restart": t + 2}
            faults.append(fault(kind, **when, node=node, nodes=[node]))
        return Trouble(faults)

"""A scenario whose plants and environment both have a memory, with one line of the test's own."""

from support.processes import CALM, toml

CODE = """
import asyncio, collections, os, time
import numpy as np
import dualcast

def hold_while(name):
    path = os.path.join(os.path.dirname(__file__), name)
    while os.path.exists(path):
        time.sleep(0.01)

class Market:
    def __init__(self, pull=0.5):
        self.pull, self.level = pull, 0.0
        {making}

    {kind} step(self, t, points):
        total = sum(float(x.sum()) for x in points if x is not None)
        self.level += self.pull * (total / 8 - self.level)
        values = [{{"t": t, "level": np.float64(self.level), "saw": (x,)}} for x in points]
        {step}
        return values

class Trader:
    constraints = ("<=",)

    def __init__(self, node, **others):
        self.node, self.memory, self.at = node, 0.0, 0.0
        self.domain = dualcast.Box([0] * (1 + node % 2), [4] * (1 + node % 2))

    {kind} receive(self, t, value):
        assert value["t"] == t and type(value["level"]) is float and type(value["saw"]) is list
        self.told, self.memory = t, 0.5 * self.memory + value["level"]
        {receive}

    def measure(self, t, x):
        assert self.told == t
        {measure}
        self.at = self.at + 0.9 * (x - self.at)
        loss = ((self.at - 2) ** 2).sum() + self.memory * self.at.sum()
        return dualcast.Reading(loss, [self.at[0] - 1.2], self.at)

    recall = measure

{extra}
"""
CRASHES = [
    {"kind": "crash", "node": 1, "round": 5, "restart": 9},
    {"kind": "crash", "node": 2, "round": 14},
]


def coupled(folder, keys=(), **lines):
    """Write market.py and scenario.toml, and return the latter."""
    usual = dict.fromkeys(("making", "step", "receive", "measure", "extra"), "pass")
    (folder / "market.py").write_text(CODE.format_map({**usual, "kind": "def", **lines}))
    settings = {
        "rounds": 20,
        "problem.nodes": 3,
        "problem.factory": "market.py:Trader",
        "problem.environment": "market.py:Market",
        **CALM,
        **dict(keys),
    }
    path = folder / "scenario.toml"
    path.write_text("".join(f"{key} = {toml(value)}\n" for key, value in settings.items()))
    return path

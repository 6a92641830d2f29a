"""A small scenario that a test can hold still, and a lab to run it in."""

import json
import os
import sys
from pathlib import Path

import pytest
from namespaces import why_not
from support.processes import CALM, toml

import dualcast
from dualcast.broker.runtime.status_client import follow_status
from dualcast.core.transport.address import parse_destination
from dualcast.core.transport.loop import run_loop

ROOT = Path(__file__).parents[2]
PLANT = ["--plant", "plants.py:make"]
# For shell scripts that call `dualcast` by name.
PATH = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
needs_lab = pytest.mark.skipif(bool(why_not()), reason=why_not())

PLANTS = """
import os, time
import dualcast

class Boiler:
    domain = dualcast.Box([0.125], [50.375])
    constraints = ("==", "<=")

    def __init__(self, node):
        self.price = 0.1 + 0.02 * node

    def measure(self, t, x):
        while os.path.exists(f"hold-{t}"):
            time.sleep(0.02)
        return self.price * x[0] ** 2, [20 + t / 7 - x[0], 0.4 * x[0] - 12]

make = Boiler
"""


def write_scenario(folder, nodes=2, rounds=12, **more):
    """With plants that stay in round t for as long as a file hold-t is in their folder."""
    (folder / "plants.py").write_text(PLANTS)
    keys = {"rounds": rounds, "problem.nodes": nodes, "problem.factory": "plants.py:make"}
    keys |= {"topology.kind": "complete", **CALM, **more}
    path = folder / "scenario.toml"
    path.write_text("".join(f"{key} = {toml(value)}\n" for key, value in keys.items()), "utf-8")
    return path


def hold(folder, t):
    """Gives the call that lets the run go on."""
    (folder / f"hold-{t}").touch()
    return (folder / f"hold-{t}").unlink


def simulated(folder, source=None, **overrides):
    source = source or folder / "scenario.toml"
    return dualcast.simulate(source, folder / "simulated", overrides=overrides)


def status(address, keys=None):
    answers = []
    run_loop(follow_status(parse_destination(address, "broker"), keys, 60, answers.append))
    return answers[0]


def altered_key(source, target, **fields):
    target.write_text(json.dumps(json.loads(source.read_text()) | fields))
    return target

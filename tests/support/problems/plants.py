"""Small plant files for tests, with one line of the test's own in `measure`."""

PLANTS = """
import asyncio, os, subprocess, time
import numpy as np
import dualcast

class Diamond:
    centre, inner_radius, outer_radius = np.zeros(2), 2 ** -0.5, 1.0

    def project(self, x):
        if np.abs(x).sum() <= 1:
            return x
        size = np.abs(x) - max((np.abs(x).sum() - 1) / 2, np.abs(x).max() - 1)
        return np.sign(x) * np.maximum(size, 0)

def hold_until(name):
    while not os.path.exists(os.path.join(os.path.dirname(__file__), name)):
        time.sleep(0.01)

DOMAINS = [dualcast.Box([0], [4]), dualcast.Ball([1, 1, 1], 2), Diamond(), dualcast.Box([1], [1])]

class Plant:
    constraints = ("==", "<=")

    def __init__(self, node):
        self.node, self.domain = node, DOMAINS[node % 4]

    {kind} measure(self, t, x):
        {line}
        return ((x - 2) ** 2).sum(), [1.5 - x.sum(), x[0] - 1.2]

def make(node):
    {making}
    return Plant(node)
"""


def custom(folder, line="pass", making="pass", kind="def", nodes=3, rounds=20, **network):
    """Write plants.py and scenario.toml, and return the latter."""
    (folder / "plants.py").write_text(PLANTS.format(line=line, making=making, kind=kind))
    keys = "".join(
        f"{k} = {v!r}\n" for k, v in {"deadline": 60, "dead_after": 60, **network}.items()
    )
    path = folder / "scenario.toml"
    problem = f'[problem]\nfactory = "plants.py:make"\nnodes = {nodes}\n'
    path.write_text(f"rounds = {rounds}\n{problem}[network]\n{keys}")
    return path

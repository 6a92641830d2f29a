import pytest

PLANTS = """
import os, pathlib, dualcast

class Plant:
    domain = dualcast.Box([-1.0], [3.0])
    constraints = ("<=",)

    def measure(self, t, x):
        return (x[0] - 2) ** 2, [x[0] - 0.5]

class Free(Plant):
    constraints = ()

    def measure(self, t, x):
        return (x[0] - 2) ** 2

class Counting(Plant):
    calls = 0

    def measure(self, t, x):
        self.calls += 1
        return float(self.calls), [-1.0]

class Slow(Plant):
    # Covers half the way at each measurement, from round `since` on.

    def __init__(self, samples, since):
        self.samples, self.since, self.x, self.rounds = samples, since, 1.0, []

    def measure(self, t, x):
        self.rounds.append(t)
        assert not self.samples or self.rounds.count(t) <= self.samples, "read too often"
        self.x = (self.x + x) / 2 if t >= self.since else x
        return dualcast.Reading(*super().measure(t, self.x), self.x)

def slow(node, samples=(0, 0), since=1): return Slow(samples[node] or None, since)

class Square:
    centre, inner_radius, outer_radius = [0.0, 0.0], 1.0, 1.5

    def project(self, x):
        return x.clip(-1, 1)

def assorted(node):
    plant = Plant()
    plant.domain = [Square(), dualcast.Ball([0, 0, 0], 1), dualcast.Box([1], [1])][node]
    return plant

def make(node): return Plant()
def free(node): return Free()
def counting(node): return Counting()
def optimum(t): return 2 * 1.5**2

def raising(node):
    if not pathlib.Path(__file__).with_name("mended").exists():
        raise ValueError("the boiler is cold")
    return Plant()

def dying(node):
    os._exit(7)
"""


@pytest.fixture
def plants(tmp_path, monkeypatch):
    """A scenario of two nodes. The constraint binds at x = 0.5, with multiplier 3."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plants.py").write_text(PLANTS)
    return {"rounds": 20, "problem": {"factory": "plants.py:make", "nodes": 2}}

"""A problem, a learner and a graph are each added by one file and one line in the registry."""

import csv
import json
import re
import shutil
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from support.processes import CALM, Processes, sets

ROOT = Path(__file__).parents[1]
NODES, ROUNDS, DEMAND, PRICE_STEP = 4, 12, 7.0, 0.1

PROBLEM = """
from dataclasses import dataclass

import numpy as np

from dualcast.core.analysis.base import Analysis, Card, Finding
from dualcast.core.analysis.chart import Chart, Series
from dualcast.core.analysis.terms import Optima
from dualcast.core.model.domains import Box
from dualcast.core.model.problem import CountedSettings, DatalessProblem, Plants
from dualcast.core.scenario.schema import key


@dataclass(frozen=True)
class PumpSettings(CountedSettings):
    demand: float = key(1.0, above=0)


class PumpPlants(Plants):
    senses = ("==",)

    def __init__(self, briefs):
        self.domains = [Box([0], [10])] * len(briefs)
        self.constraint_bounds = [10.0] * len(briefs)
        self.wear, self.part = (np.array([[b[name]] for b in briefs]) for name in ("wear", "part"))

    def measure(self, t, points, share):
        flow = points[..., 0]
        return np.stack((self.wear * flow * flow, self.part - flow), axis=-1)


class PumpAnalysis(Analysis):
    def __init__(self, demand):
        self.demand = demand

    def dynamic(self, live, shares):
        return Optima(self.demand**2 / (live[:] / np.arange(1, live.shape[1] + 1)).sum(axis=1))

    def preview(self, rounds):
        return {"demand": f"{self.demand:g} litres"}

    def pumped(self, run):
        return run.stream.by_round(lambda block: block.decisions.sum(axis=1))

    def scores(self, run):
        return {"pumped": run.late_mean(self.pumped(run))}

    def findings(self, summary):
        litres = f"{summary['pumped']:.3f} litres"
        return [Finding("pumped", litres, Card("Water pumped", litres))]

    def panels(self, run):
        yield Chart("Flow of all pumps", "litres", [Series("flow", self.pumped(run))])

    def round_columns(self, run):
        return {"pumped_litres": self.pumped(run)}


class Pumps(DatalessProblem):
    kind = "pumps"
    settings_class = PumpSettings

    def __init__(self, scenario):
        super().__init__(scenario)
        self.demand = PumpSettings.of(scenario).demand

    def brief(self, node):
        part = self.demand / len(self.names)
        return {"node": node, "dimension": 1, "wear": node + 1.0, "part": part}

    plants = staticmethod(PumpPlants)

    def analysis(self):
        return PumpAnalysis(self.demand)
"""
LEARNER = f"""
import numpy as np

from dualcast.node.learners.base import Learner, pair, row_sum


class Plain(Learner):
    measurements = 2

    def __init__(self, setup):
        super().__init__(setup)
        self.x, self.prices = self.start(), np.zeros((self.batch, self.m))

    @property
    def duals(self):
        return self.prices

    def points(self, t):
        return pair(self.x, self.x + 0.01 * self.direction(t))

    def observe(self, t, values):
        self.values = values
        return self.prices

    def update(self, t, mixed):
        rise = self.values[:, 1] - self.values[:, 0]
        slope = (rise[:, :1] + row_sum(mixed * rise[:, 1:])) / 0.01
        self.x = self.region.project(self.x - 0.02 * slope * self.direction(t), 0.99)
        self.prices = mixed + {PRICE_STEP} * self.values[:, 0, 1:]
"""
GRAPH = """
import numpy as np

from dualcast.topology.graphs import Graph, both_ways


class MovingStar(Graph):
    def edges(self, nodes, index):
        hub = index % nodes
        return both_ways(np.full(nodes - 1, hub), np.delete(np.arange(nodes), hub), nodes)

    def cycle(self, nodes):
        return nodes
"""
# For each table of the registry: the new key, its module and class, and the module's text.
ADDITIONS = {
    "PROBLEMS": ("pumps", "problems.pumps:Pumps", PROBLEM),
    "LEARNERS": (("plain", "auto"), "node.learners.plain:Plain", LEARNER),
    "GRAPHS": ("moving-star", "topology.star:MovingStar", GRAPH),
}
SCENARIO = f"""
rounds = {ROUNDS}
problem = {{ kind = "pumps", nodes = {NODES}, demand = {DEMAND} }}
learner.kind = "plain"
topology.kind = "moving-star"
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Holds the scenario, and the extended copy of the package under site/."""
    folder = tmp_path_factory.mktemp("extended")
    package, no_caches = folder / "site" / "dualcast", shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "app", package, ignore=no_caches)
    for name in ("broker", "core", "lab", "node", "problems", "topology"):
        shutil.copytree(ROOT / name, package / name, ignore=no_caches)
    registry = package / "core" / "registry.py"
    lines = registry.read_text("utf-8").splitlines()
    for table, (key, reference, code) in ADDITIONS.items():
        module = reference.partition(":")[0]
        (package / f"{module.replace('.', '/')}.py").write_text(code, "utf-8")
        end = lines.index("}", lines.index(f"{table} = {{"))
        lines.insert(end, f'    {key!r}: "dualcast.{reference}",')
    registry.write_text("\n".join(lines), "utf-8")
    (folder / "pumps.toml").write_text(SCENARIO, "utf-8")
    return folder


@pytest.fixture(scope="module")
def command(folder):
    env = {"PYTHONPATH": str(folder / "site")}
    with closing(Processes(folder)) as processes:
        yield lambda *words, status=0: processes.start(*words, env=env).ends(status)


@pytest.fixture(scope="module")
def told(command):
    """What `run` and `simulate` said. Each leaves an exported run in a folder of its name."""
    told = {}
    for how in ("run", "simulate"):
        told[how] = command(how, "pumps.toml", "--out", how, *sets(CALM))
        command("export", how)
    return told


def column(path, name):
    with path.open(encoding="utf-8", newline="") as file:
        return np.array([float(row[name]) for row in csv.DictReader(file)])


def test_check_knows_all_three(command):
    said = command("check", "pumps.toml")
    assert f"pumps, {NODES} nodes" in said and "7 litres" in said
    assert "plain, auto steps" in said
    assert "moving-star, 1.5 neighbours a node; Assumption 1 holds" in said


def test_the_problems_setting_is_checked(command):
    said = command("check", "pumps.toml", "--set", "problem.demand=-1", status=2)
    assert "problem.demand" in said and "above 0" in said


def test_run_and_simulate_agree(folder, told):
    for table in ("decisions.csv", "measurements.csv"):
        real, simulated = ((folder / how / "csv" / table).read_bytes() for how in told)
        assert real == simulated and real.count(b"\n") == 1 + NODES * ROUNDS


def test_each_round_mixes_over_its_own_graph(folder, told):
    prices, shortfalls = (
        column(folder / "run" / "csv" / "measurements.csv", name).reshape(ROUNDS, NODES)
        for name in ("dual_0", "constraint_0")
    )
    assert np.ptp(prices[-1]) > 0.01  # or any graph would fit
    for row in range(ROUNDS - 1):
        hub, sent = row % NODES, prices[row]
        mixed = sent + (sent[hub] - sent) / NODES
        mixed[hub] = sent.mean()
        assert prices[row + 1] == pytest.approx(mixed + PRICE_STEP * shortfalls[row])


@pytest.mark.parametrize("how", ["run", "simulate"])
def test_the_problems_score_panel_and_column_show(folder, told, how):
    rounds = folder / how / "csv" / "rounds.csv"
    pumped = column(rounds, "pumped_litres")
    assert pumped + column(rounds, "constraint_0") == pytest.approx(DEMAND)
    summary = json.loads((folder / how / "summary.json").read_text("utf-8"))
    assert summary["pumped"] == pytest.approx(pumped[ROUNDS // 2 :].mean())
    assert summary["dynamic_regret"] is not None
    litres = f"{summary['pumped']:.3f} litres"
    assert re.search(rf"pumped +{litres}", told[how])
    page = (folder / how / "report.html").read_text("utf-8")
    for text in ("Water pumped", litres, "Flow of all pumps", "plain learner", "moving-star"):
        assert text in page


def test_compare_plays_the_learner_as_simulate_does(folder, command, told):
    few = ["--realizations", 2, "--candidates", 1, "--jobs", 1]
    command("compare", "pumps.toml", "--only", "plain,after-cao-liu", "--out", "compared", *few)
    with (folder / "compared" / "final.csv").open(encoding="utf-8", newline="") as file:
        first = next(row for row in csv.DictReader(file) if row["learner"] == "plain")
    summary = json.loads((folder / "simulate" / "summary.json").read_text("utf-8"))
    for score in ("loss", "dynamic_regret", "violation"):
        assert float(first[score]) == pytest.approx(summary[score])

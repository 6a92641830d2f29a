"""How regret and violation grow with T under the theorem steps, against the paper's exponents.

    python benchmarks/theory.py [--rounds 100000] [--realizations 20]

Eight nodes on a ring choose x in [−1, 1]. Node i has f = (h/2) (x − a)² and g = x − b, with
a and b changing each round. All values are near 1, which is what the theorem steps need, and every
optimum has a closed form. It prints Markdown tables.
"""

import argparse
from typing import NamedTuple

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.model.domains import Box
from dualcast.core.scenario.schema import LearnerSettings, Scenario, TopologySettings
from dualcast.lab.study.compare.distributed import Distributed, Networks
from dualcast.lab.study.compare.oracles import Oracle
from dualcast.lab.study.compare.realisations import RunningSums, marked_rounds
from dualcast.node.learners import learner_class
from dualcast.node.round.groups import Group

NODES, CURVATURE = 8, 0.5
LIMITS = {"binding": 0.0, "slack": 0.6}  # the mean of b; the mean of a is 0.3
DRIFT = 0.15  # the drifting optimum's path grows like T to this power
KAPPAS, THETAS = (0.25, 0.5, 0.75), (0.78, 0.8, 5 / 6)


class Intervals(Oracle):
    senses = ("<=",)
    domains = (Box([-1.0], [1.0]),) * NODES

    def __init__(self, rounds: int, limit: float, drifting: bool) -> None:
        rng = np.random.default_rng(0)
        phases = 2 * np.pi * np.arange(NODES) / NODES
        if drifting:
            moves = np.sin(2 * np.pi * np.arange(1, rounds + 1)[:, None] ** DRIFT + phases)
        else:
            moves = rng.uniform(-1, 1, (rounds, NODES))
        self.targets: Floats = 0.3 + 0.2 * np.cos(phases) + 0.2 * moves  # a: (T, n)
        # The nodes' shares of the limit change, and their sum does not.
        shares = rng.uniform(-0.05, 0.05, (rounds, NODES))
        self.limits: Floats = limit + shares - shares.mean(axis=1, keepdims=True)
        self.limit, self.bounds = limit, [1 + float(np.abs(self.limits).max())] * NODES

    def measure(self, t: int, group: Group, points: Floats) -> tuple[Floats, Floats]:
        x = points.reshape(NODES, -1, 1)
        f = CURVATURE / 2 * np.square(x - self.targets[t - 1, :, None, None])
        g = x - self.limits[t - 1, :, None, None]
        values = np.concatenate((f, g), axis=2).reshape(*points.shape[:2], 2)
        return values, values

    def nearest_feasible(self, targets: Floats) -> Floats:
        """Every node gives way alike. The result is always inside the interval."""
        return targets - np.maximum(targets.mean(axis=1, keepdims=True) - self.limit, 0)

    def static_optima(self) -> Floats:
        """For each T, the total loss up to T of the best fixed decision up to T."""
        counts = np.arange(1, len(self.targets) + 1)[:, None]
        sums = self.targets.cumsum(axis=0)
        x = self.nearest_feasible(sums / counts)
        squares = counts * x * x - 2 * x * sums + np.square(self.targets).cumsum(axis=0)
        return CURVATURE / 2 * squares.sum(axis=1)

    def dynamic_optima(self) -> Floats:
        gaps = self.nearest_feasible(self.targets) - self.targets
        return CURVATURE / 2 * np.square(gaps).sum(axis=1).cumsum()

    def path_lengths(self) -> Floats:
        x = self.nearest_feasible(self.targets)
        return np.abs(np.diff(x, axis=0, prepend=x[:1])).sum(axis=1).cumsum()


class Trial(NamedTuple):
    label: str
    settings: LearnerSettings
    regret_bound: float  # exponents of T
    violation_bound: float
    path_factor: float  # dynamic regret may add T to this power, times the path length


def one_point(theta1: float) -> Trial:
    """Corollary 1."""
    settings = LearnerSettings("one-point", "theorem", theta1=theta1)
    return Trial(f"one-point, θ₁ = {theta1:.3g}", settings, theta1, 7 / 4 - theta1, theta1)


def two_point(kappa: float) -> Trial:
    """Corollary 2."""
    settings = LearnerSettings("two-point", "theorem", kappa=kappa)
    label = f"two-point, κ = {kappa:.3g}"
    return Trial(label, settings, max(kappa, 1 - kappa), 1 - kappa / 2, kappa)


def play(oracle: Intervals, settings: LearnerSettings, realizations: int) -> tuple[Floats, Floats]:
    """The mean total loss and violation at the marked rounds."""
    rounds, seeds = len(oracle.targets), range(realizations)
    scenario = Scenario(topology=TopologySettings("ring"))
    networks = Networks(scenario, NODES, seeds)
    learner = Distributed(learner_class(settings), settings, oracle, seeds, scenario)
    sums = RunningSums(rounds, realizations, oracle.senses)
    for t in range(1, rounds + 1):
        sums.add(t, learner.play(t, networks.at(t)))
    return sums.totals.loss.mean(axis=0), sums.totals.violation.mean(axis=0)


def exponent(values: Floats, rounds: int) -> float | None:
    """The slope in logarithms over the last decade of rounds; None unless all are positive."""
    marks = marked_rounds(rounds)
    late = marks >= rounds / 10
    if (values[late] <= 0).any():
        return None
    return float(np.polyfit(np.log(marks[late]), np.log(values[late]), 1)[0])


def judged(values: Floats, rounds: int, bound: float) -> str:
    """Three cells: the value at T, its exponent, and the bound on that."""
    slope = exponent(values, rounds)
    if slope is None:
        verdict = "not positive: holds" if values[-1] <= 0 else "changes sign"
    else:
        verdict = f"{slope:.2f}" + (", **above**" if slope > bound else "")
    return f"{values[-1]:,.0f} | {verdict} | {bound:.3g}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=100_000)
    parser.add_argument("--realizations", type=int, default=20)
    options = parser.parse_args()
    if options.rounds < 10 or options.realizations < 1:
        parser.error("give at least 10 rounds and 1 realization")
    rounds, marks = options.rounds, marked_rounds(options.rounds) - 1

    for drifting in (False, True):
        trials = [*map(one_point, THETAS), *map(two_point, KAPPAS)]
        print(
            f"\n| constraint | learner | {'dynamic' if drifting else 'static'} regret at T "
            f"| exponent | bound | violation at T | exponent | bound |\n|{' --- |' * 8}"
        )
        for name, limit in LIMITS.items():
            oracle = Intervals(rounds, limit, drifting)
            optima = (oracle.dynamic_optima() if drifting else oracle.static_optima())[marks]
            for trial in trials[1::3] if drifting else trials:
                loss, violation = play(oracle, trial.settings, options.realizations)
                bound = max(trial.regret_bound, trial.path_factor + DRIFT * drifting)
                print(
                    f"| {name} | {trial.label} | {judged(loss - optima, rounds, bound)} "
                    f"| {judged(violation, rounds, trial.violation_bound)} |",
                    flush=True,
                )
    print()
    for name, limit in LIMITS.items():
        path = Intervals(rounds, limit, drifting=True).path_lengths()[marks]
        print(f"Path length, {name}: {path[-1]:.1f}, exponent {exponent(path, rounds):.2f}")


if __name__ == "__main__":
    main()

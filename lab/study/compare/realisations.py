"""Playing learners on one scenario's functions, many realisations at a time."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.core.model.faults import FaultSchedule
from dualcast.core.model.problem import Data, Problem, problem_class
from dualcast.core.scenario.schema import Scenario
from dualcast.lab.study.compare.baselines import Baseline, Joint, Sizes
from dualcast.lab.study.compare.distributed import Distributed, Networks
from dualcast.lab.study.compare.methods import Method
from dualcast.lab.study.compare.oracles import Oracle, make_oracle
from dualcast.lab.study.compare.search import Found, search
from dualcast.lab.study.workers import Tick, unheard
from dualcast.node.learners import learner_class

MOST_MARKS = 1000
PROGRESS_EVERY = 25  # rounds
SEARCH_SEEDS = 1 << 40  # added to the seed, so that no realisation of a search is also scored


class Sums(NamedTuple):
    """Sums from round 1 to each marked round: (R, marks) each."""

    loss: Floats
    violation: Floats  # the paper's ‖[Σ g]₊‖; an equality counts either way
    uncancelled: Floats  # Σ ‖[g]₊‖


def marked_rounds(rounds: int) -> Ints:
    if rounds <= MOST_MARKS:
        return np.arange(1, rounds + 1)
    half = MOST_MARKS // 2
    spread = np.concatenate((np.geomspace(1, rounds, half), np.linspace(1, rounds, half + 1)))
    return np.unique(np.round(spread).astype(np.int64))


class RunningSums:
    def __init__(self, rounds: int, copies: int, senses: tuple[str, ...]) -> None:
        self._places = {t: place for place, t in enumerate(marked_rounds(rounds).tolist())}
        self._floor = np.array([-np.inf if sense == "==" else 0.0 for sense in senses])
        self._sums, self._uncancelled = np.zeros((copies, 1 + len(senses))), np.zeros(copies)
        self.totals = Sums(*np.zeros((3, copies, len(self._places))))

    def add(self, t: int, values: Floats) -> None:
        """Count round t's loss and constraints (R, 1 + m), summed over the nodes."""
        self._sums += values
        self._uncancelled += self._excess(values)
        if (place := self._places.get(t)) is not None:
            self.totals.loss[:, place] = self._sums[:, 0]
            self.totals.violation[:, place] = self._excess(self._sums)
            self.totals.uncancelled[:, place] = self._uncancelled

    def _excess(self, values: Floats) -> Floats:
        over = np.maximum(values[:, 1:], self._floor)
        norms: Floats = np.sqrt((over * over).sum(axis=1))
        return norms


def joined(parts: Iterable[Sums]) -> Sums:
    """The realisations of several `Sums`, one after another."""
    return Sums(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True)
class Realisations:
    """Plain data, so that it can be sent to another process."""

    scenario: Scenario
    data: Data  # the problem's
    listed: Sequence[Data]  # the rounds of a graph file
    at_once: int = 1  # the most realisations to hold in memory

    def problem(self) -> Problem:
        return problem_class(self.scenario.problem.kind).restore(self.scenario, self.data)

    def presence(self, problem: Problem) -> tuple[Bools, Floats]:
        """Who is live in each round of the first realisation (T, n), and their share (T,)."""
        scenario, nodes, faults = self.scenario, len(problem.names), FaultSchedule.of(self.scenario)
        live, shares = np.ones((scenario.rounds, nodes), dtype=np.bool_), np.ones(scenario.rounds)
        rounds = range(1, scenario.rounds + 1)
        if scenario.faults and any(faults.crashes(t) or faults.silent(t) for t in rounds):
            networks = Networks(scenario, nodes, [scenario.seed], self.listed)
            for t in rounds:
                conditions = networks.at(t)
                live[t - 1], shares[t - 1] = conditions.live, problem.share(conditions.members)
        return live, shares

    def play(
        self,
        methods: Sequence[Method],
        constants: Mapping[str, Floats],
        seeds: Sequence[int],
        tick: Tick = unheard,
    ) -> list[Sums]:
        """One realisation a seed. A searched learner's constants are one row, or a row a seed.

        Drawing the graphs costs more than a learner's round, so all the learners share each.
        """
        scenario, problem = self.scenario, self.problem()
        networks = None
        if not all(method.centralised for method in methods):
            networks = Networks(scenario, len(problem.names), seeds, self.listed)
        with ExitStack() as stack:
            players, running, oracle = [], [], None
            for method in methods:
                if oracle is None or oracle.remembers:
                    oracle = make_oracle(scenario, problem, stack, seeds)
                rows = constants.get(method.name, np.empty(0)) * np.ones((len(seeds), 1))
                players.append(self._player(method, rows, oracle, seeds))
                running.append(RunningSums(scenario.rounds, len(seeds), oracle.senses))
            for t in range(1, scenario.rounds + 1):
                network = networks.at(t) if networks else None
                for method, play, sums in zip(methods, players, running, strict=True):
                    sums.add(t, play(t) if method.centralised else play(t, network))
                if t % PROGRESS_EVERY == 0 or t == scenario.rounds:
                    tick(((t - 1) % PROGRESS_EVERY + 1) * len(seeds) * len(methods))
        return [sums.totals for sums in running]

    def tune(
        self, method: Method, sizes: Sizes, price: float, candidates: int, tick: Tick = unheard
    ) -> Found:
        """The constants with the least loss plus `price` times violation, at the last round."""

        def score(constants: Floats, realisations: list[int]) -> Floats:
            seeds = [self.scenario.seed + SEARCH_SEEDS + each for each in realisations]
            sums = joined(
                self.play([method], {method.name: constants[part]}, seeds[part], tick)[0]
                for part in self.parts(len(seeds))
            )
            return sums.loss[:, -1] + price * sums.violation[:, -1]

        assert method.searched
        return search(method.searched.ranges(sizes), candidates, score)

    def parts(self, realisations: int) -> list[slice]:
        """Shares of near equal size. They do not depend on the cores, so neither do results."""
        count = -(-realisations // self.at_once)
        ends = [realisations * part // count for part in range(count + 1)]
        return list(map(slice, ends, ends[1:]))

    def _player(
        self, method: Method, constants: Floats, oracle: Oracle, seeds: Sequence[int]
    ) -> Callable[..., Floats]:
        settings, scenario, searched = method.settings, self.scenario, method.searched
        if searched is not None and issubclass(searched, Baseline):
            return searched(Joint(oracle, seeds, settings.start, scenario.faults), constants).play
        learner = searched or learner_class(settings)
        return Distributed(learner, settings, oracle, seeds, scenario, constants).play

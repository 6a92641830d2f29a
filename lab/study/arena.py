"""Playing learners on one scenario's functions, many realisations at a time."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.problems import problem_class
from dualcast.core.problems.base import Data, Problem
from dualcast.core.scenario.schema import Scenario
from dualcast.lab.study.baselines import Baseline, Sizes
from dualcast.lab.study.bench import Bench, make_bench
from dualcast.lab.study.children import Tick, unheard
from dualcast.lab.study.distributed import Distributed, Networks
from dualcast.lab.study.entrants import Entrant
from dualcast.lab.study.joint import Joint
from dualcast.lab.study.scaled import Scaled
from dualcast.lab.study.search import Found, search
from dualcast.lab.study.tally import Tally, Totals, joined
from dualcast.node.learners import learner_class

PROGRESS_EVERY = 25  # rounds
SEARCH_SEEDS = 1 << 40  # added to the seed, so that no realisation of a search is also scored


@dataclass(frozen=True)
class Arena:
    """Plain data, so that it can be sent to another process."""

    scenario: Scenario
    data: Data  # the problem's
    listed: Sequence[Data]  # the rounds of a graph file
    at_once: int = 1  # the most realisations to hold in memory

    def problem(self) -> Problem:
        return problem_class(self.scenario.problem.kind).restore(self.scenario, self.data)

    def play(
        self,
        entrants: Sequence[Entrant],
        constants: Mapping[str, Floats],
        seeds: Sequence[int],
        tick: Tick = unheard,
    ) -> list[Totals]:
        """One realisation a seed. A searched learner's constants are one row, or a row a seed.

        Drawing the graphs costs more than a learner's round, so all the learners share each.
        """
        scenario, problem = self.scenario, self.problem()
        networks = None
        if not all(entrant.centralised for entrant in entrants):
            networks = Networks(scenario, len(problem.names), seeds, self.listed)
        with ExitStack() as stack:
            players, tallies, bench = [], [], None
            for entrant in entrants:
                if bench is None or scenario.problem.factory:  # a user's plant may have memory
                    bench = make_bench(scenario, problem, stack, seeds)
                rows = constants.get(entrant.name, np.empty(0)) * np.ones((len(seeds), 1))
                players.append(_player(entrant, rows, bench, seeds))
                tallies.append(Tally(scenario.rounds, len(seeds), bench.senses))
            for t in range(1, scenario.rounds + 1):
                network = networks.at(t) if networks else ()
                for entrant, play, tally in zip(entrants, players, tallies, strict=True):
                    tally.add(t, play(t) if entrant.centralised else play(t, *network))
                if t % PROGRESS_EVERY == 0 or t == scenario.rounds:
                    tick(((t - 1) % PROGRESS_EVERY + 1) * len(seeds) * len(entrants))
        return [tally.totals for tally in tallies]

    def tune(
        self, entrant: Entrant, sizes: Sizes, price: float, candidates: int, tick: Tick = unheard
    ) -> Found:
        """The constants with the least loss plus `price` times violation, at the last round."""

        def score(constants: Floats, realisations: list[int]) -> Floats:
            seeds = [self.scenario.seed + SEARCH_SEEDS + each for each in realisations]
            totals = joined(
                self.play([entrant], {entrant.name: constants[part]}, seeds[part], tick)[0]
                for part in self.parts(len(seeds))
            )
            return totals.loss[:, -1] + price * totals.violation[:, -1]

        assert entrant.searched
        return search(entrant.searched.ranges(sizes), candidates, score)

    def parts(self, realisations: int) -> list[slice]:
        """Shares of near equal size. They do not depend on the cores, so neither do results."""
        count = -(-realisations // self.at_once)
        ends = [realisations * part // count for part in range(count + 1)]
        return list(map(slice, ends, ends[1:]))


def _player(
    entrant: Entrant, constants: Floats, bench: Bench, seeds: Sequence[int]
) -> Callable[..., Floats]:
    settings, searched = entrant.settings, entrant.searched
    if searched is None:
        return Distributed(learner_class(settings), settings, bench, seeds).play
    if issubclass(searched, Baseline):
        return searched(Joint(bench, seeds, settings.start), constants).play
    learner = Distributed(searched, settings, bench, seeds)
    for group in learner.groups:
        if isinstance(group.batch.learner, Scaled):
            group.batch.learner.use(constants[group.rows % len(seeds)])
    return learner.play

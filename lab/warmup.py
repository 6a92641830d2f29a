"""Loading, before the fork, all that the nodes would otherwise each load for themselves."""

import encodings.idna  # noqa: F401 - getaddrinfo loads it on first use

import numpy as np
import uvloop  # noqa: F401

from dualcast.core.errors import DualcastError
from dualcast.core.plan import Plan
from dualcast.core.record.reader import Record
from dualcast.core.scenario.convert import from_table, to_table
from dualcast.core.scenario.schema import Scenario
from dualcast.lab.fleet import Fleet
from dualcast.node.learners import learner_class

ROUNDS = 20  # enough for the interpreter to specialise the code, which writes to its pages


def warm_up(record: Record) -> None:
    """Play a few rounds of a throwaway node. Users' code is left alone: it may not bear a fork."""
    scenario, problem = from_table(Scenario, to_table(record.scenario)), record.problem
    np.random.default_rng(0)
    if scenario.problem.factory or scenario.learner.is_own:
        return
    plants = problem.plants([problem.brief(0)])
    learner = learner_class(scenario.learner)
    try:
        fleet = Fleet(
            learner, scenario.learner, [0], plants.domains, plants.senses, plants.constraint_bounds
        )
        batch, alone = fleet.groups[0].batch, Plan.of({})
        for t in range(1, min(ROUNDS, scenario.rounds) + 1):
            message, _ = batch.observe(t, plants.measure(t, batch.points(t), 1.0))
            fleet.exchange([message], alone)
            fleet.advance(t)
    except DualcastError:
        return  # the node itself will report it

"""Loading, before the fork, all that the nodes would otherwise each load for themselves."""

import contextlib
import encodings.idna  # noqa: F401 - getaddrinfo loads it on first use
from functools import partial

import numpy as np
import uvloop  # noqa: F401

from dualcast.core.arrays import Floats
from dualcast.core.errors import DualcastError
from dualcast.core.model.plan import Plan
from dualcast.core.model.problem import Plants
from dualcast.core.record.reader import Record
from dualcast.lab.simulated.rounds import Conditions, WholeFleet
from dualcast.node.learners import learner_class
from dualcast.node.round.groups import Group
from dualcast.node.session.assignment import PlantRow

ROUNDS = 20  # enough for the interpreter to specialise the code, which writes to its pages


def warm_up(record: Record) -> None:
    """Play a few rounds of a throwaway node. Users' code is left alone: it may not bear a fork."""
    scenario, problem = record.scenario, record.problem
    np.random.default_rng(0)
    if scenario.learner.is_own:
        return
    learner = learner_class(scenario.learner)
    if scenario.problem.plant_code:
        return
    plants, alone = problem.plants([problem.brief(0)]), np.ones(1, dtype=np.bool_)
    conditions = Conditions(alone, ~alone, alone, Plan.of({}))
    with contextlib.suppress(DualcastError):  # the node itself will report it
        own = PlantRow(0, plants)
        fleet = WholeFleet(own.recipe(scenario, learner), [own.decider(scenario, learner, 0)])
        for t in range(1, min(ROUNDS, scenario.rounds) + 1):
            fleet.play(t, conditions, partial(_measure, plants, t))


def _measure(plants: Plants, t: int, _: Group, points: Floats) -> Floats:
    return plants.measure(t, points, 1.0)

"""All the learners on the same functions, with exploration and graphs redrawn each time."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future, as_completed
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from dualcast.core.analysis.terms import Optima, Undefined
from dualcast.core.analysis.words import count
from dualcast.core.arrays import Bools, Floats
from dualcast.core.errors import InputError
from dualcast.core.model.problem import Problem
from dualcast.core.scenario.loader import Source
from dualcast.core.scenario.unused import unused_keys
from dualcast.lab.local.parcel import make_parcel
from dualcast.lab.prepare import Prepared, prepare
from dualcast.lab.simulated.memory import check_memory
from dualcast.lab.study.compare.baselines import Joint, Sizes
from dualcast.lab.study.compare.comparison import Comparison
from dualcast.lab.study.compare.distributed import members_vary
from dualcast.lab.study.compare.methods import ONE_READING, Access, Method, choose
from dualcast.lab.study.compare.oracles import SiteOracle, make_oracle
from dualcast.lab.study.compare.realisations import Realisations, Sums, joined, marked_rounds
from dualcast.lab.study.compare.search import runs_in_search, survey
from dualcast.lab.study.figures import draw_comparison
from dualcast.lab.study.output import empty_folder, progress_bar
from dualcast.lab.study.workers import MOST_JOBS, Workers, check_count, refuse_nesting
from dualcast.topology.schedule import Schedule

T = TypeVar("T")
# What one process holds at a time, which bounds its memory.
MOST_COPIES, MOST_COORDINATES, MOST_EDGES = 25, 10_000, 200_000
MOST_REALISATIONS, MOST_CANDIDATES, MOST_NODE_ROUNDS = 100_000, 10_000, 500_000_000
REHEARSAL_ROUNDS = 2
PENALTY = 2.0  # times the multipliers: above them, breaking a constraint does not pay


def compare(
    scenario: Source = "demo",
    out: str | Path | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    realizations: int = 100,
    learners: Sequence[str] = (),
    only: Sequence[str] = (),
    candidates: int = 16,
    jobs: int | None = None,
    progress: bool = False,
) -> Comparison:
    """Compare the learners on a scenario, and write figures and tables into the folder `out`.

    `learners` adds classes of one's own ("file.py:Class"), and `only` picks among the built-in
    ones. `candidates` is the size of each stage of the search for a baseline's constants.
    """
    refuse_nesting()
    check_count("realizations", realizations, MOST_REALISATIONS)
    check_count("candidates", candidates, MOST_CANDIDATES)
    check_count("jobs", 1 if jobs is None else jobs, MOST_JOBS)
    prepared = prepare(scenario, overrides)
    scenario = prepared.scenario
    check_count("rounds × nodes", scenario.rounds * len(prepared.problem.names), MOST_NODE_ROUNDS)
    check_memory(prepared)
    parcel = make_parcel([scenario.problem.plant_code])  # before a call can change its state
    notes = list(prepared.problem.notes)
    draws, access, sizes, constrained = _size_up(prepared)
    methods = choose(scenario, _listed(learners), _listed(only), access.restricted)
    live, shares = draws.presence(prepared.problem)
    methods = access.admit(methods, _listed(only), notes, bool(live.all()))
    methods = _rehearse(draws, methods, notes)
    notes += unused_keys(scenario, "compare", [method.settings for method in methods])
    searched = [method for method in methods if method.searched]
    runs = len(methods) * realizations + len(searched) * runs_in_search(candidates)
    seeds = range(scenario.seed, scenario.seed + realizations)
    folder = empty_folder(out, f"compare-{scenario.name}")

    with progress_bar("Comparing", runs * scenario.rounds, progress) as tick:
        optima = _hindsight(draws, live, shares, notes)
        price = PENALTY * max(
            sizes.loss / sizes.constraint, _mean_multiplier(prepared.problem, optima)
        )
        with Workers(jobs, tick, parcel) as workers:
            tunings = (partial(draws.tune, each, sizes, price, candidates) for each in searched)
            results = _gather([workers.submit(tuning) for tuning in tunings])
            found = {method.name: each for method, each in zip(searched, results, strict=True)}
            constants = {name: each.constants for name, each in found.items()}
            play = partial(draws.play, methods, constants)
            parts = _gather(
                [workers.submit(partial(play, seeds[part])) for part in draws.parts(realizations)]
            )

    if searched:
        notes.append(
            f"Constants were searched in {runs_in_search(candidates)} runs for each baseline, "
            f"for the least loss + {price:.3g} × violation."
        )
    if {"tracking", ONE_READING} <= {method.name for method in methods} and (
        scenario.learner.samples == 1 or access.read_once
    ):
        notes.append(f"tracking takes one reading a round here, so it equals {ONE_READING}.")
    on_messages = any(
        each.kind not in ("meter", *scenario.problem.own_faults) for each in scenario.faults
    )
    if on_messages and any(method.centralised for method in methods):
        notes.append(
            "Message faults, false prices and short pauses do not touch the centralised learners, "
            "which send no messages."
        )
    if scenario.problem.environment_code:
        notes.append(
            "Each learner and realisation has an environment of its own, which answers its play, "
            "so they do not meet the same functions."
        )
    if pooled := prepared.problem.pooled:
        notes.append(
            f"Violation counts the {count(pooled, 'limit')} that the nodes watch too, "
            "which a run's summary leaves out of it."
        )
    comparison = Comparison(
        scenario.name,
        folder,
        marked_rounds(scenario.rounds),
        {
            method.name: _per_round(joined(sums), scenario.rounds, optima, constrained)
            for method, sums in zip(methods, zip(*parts, strict=True), strict=True)
        },
        {each.name: (each.searched.names, found[each.name]) for each in searched if each.searched},
        notes,
        _units(prepared.problem),
    )
    if optima and any(s["dynamic_regret"][:, -1].mean() < 0 for s in comparison.samples.values()):
        notes.append("Regret below 0 is bought by breaking a constraint: read it with violation.")
    comparison.write_tables()
    draw_comparison(comparison)
    return comparison


def _listed(names: Sequence[str]) -> Sequence[str]:
    return [names] if isinstance(names, str) else names


def _size_up(prepared: Prepared) -> tuple[Realisations, Access, Sizes, bool]:
    """The last is whether the problem has constraints."""
    scenario, problem, listed = prepared.scenario, prepared.problem, prepared.graph
    with ExitStack() as stack:
        oracle = make_oracle(scenario, problem, stack, [scenario.seed])
        joint = Joint(oracle, [scenario.seed])
        if not joint.d:
            raise InputError("No node has anything to decide, so there is nothing to compare.")
        # The survey takes two measurements a round, as does every learner that needs its sizes.
        sizes = Sizes(1, 1, 1, 1) if 1 in oracle.allowed else survey(joint, scenario.rounds)
    access = Access(
        oracle.allowed, joint.widths.tolist(), oracle.lagged, isinstance(oracle, SiteOracle)
    )
    everyone = np.ones(len(problem.names), dtype=np.bool_)
    edges = len(Schedule(scenario.topology, scenario.seed, listed).plan(1, everyone).sources)
    at_once = max(min(MOST_COPIES, MOST_COORDINATES // joint.d, MOST_EDGES // (edges + 1)), 1)
    at_once = 1 if members_vary(scenario) else at_once
    return Realisations(scenario, problem.data(), listed, at_once), access, sizes, joint.m > 0


def _rehearse(draws: Realisations, methods: list[Method], notes: list[str]) -> list[Method]:
    """Those that can play. A mistake in a user's learner shows here, before the long wait."""
    short = replace(draws, scenario=replace(draws.scenario, rounds=REHEARSAL_ROUNDS))
    able = []
    for method in methods:
        try:
            if not method.searched:
                short.play([method], {}, [draws.scenario.seed, draws.scenario.seed + 1])
            able.append(method)
        except InputError as error:
            if method.settings.is_own or len(methods) == 1:
                raise
            notes.append(f"{method.name} is left out. {error}")
    return able


def _hindsight(draws: Realisations, live: Bools, shares: Floats, notes: list[str]) -> Optima | None:
    def received() -> Iterator[list[Any]]:
        raise Undefined("problem.optimum takes the environment's values, which depend on the play")
        yield

    try:
        if members_vary(draws.scenario):
            raise Undefined("the round in which a dropped node is back depends on the delays drawn")
        optima = draws.problem().analysis_given(received()).dynamic(live, shares)
        if (infeasible := np.flatnonzero(np.isnan(optima.losses))).size:
            raise Undefined(f"round {infeasible[0] + 1} has no feasible decision")
    except Undefined as reason:
        notes.append(f"Loss is shown in place of regret, because {reason}.")
        return None
    if optima.path_length is not None:
        notes.append(f"The path length of the rounds' optima is {optima.path_length:.4g}.")
    return optima


def _mean_multiplier(problem: Problem, optima: Optima | None) -> float:
    if optima is None or optima.multipliers is None:
        return 0.0
    pooled = problem.analysis().pooled_multipliers(optima)
    every = optima.multipliers if pooled is None else np.hstack((optima.multipliers, pooled))
    return float(np.linalg.norm(every, axis=1).mean())


def _units(problem: Problem) -> dict[str, str]:
    violation = " and ".join(problem.constraint_units)
    return {"loss": problem.loss_unit, "dynamic_regret": problem.loss_unit, "violation": violation}


def _gather(futures: list[Future[T]]) -> list[T]:
    for future in as_completed(futures):
        future.result()  # the first failure ends the rest
    return [future.result() for future in futures]


def _per_round(
    sums: Sums, rounds: int, optima: Optima | None, constrained: bool
) -> dict[str, Floats]:
    marks, totals = marked_rounds(rounds), {"loss": sums.loss}
    if optima:
        totals["dynamic_regret"] = sums.loss - np.cumsum(optima.losses)[marks - 1]
    if constrained:
        totals |= {"violation": sums.violation, "violation_uncancelled": sums.uncancelled}
    return {metric: total / marks for metric, total in totals.items()}

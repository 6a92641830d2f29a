"""One scenario gives one record, whatever the engine, the route and the grouping."""

import itertools
import random

import pytest
from conformance import cases
from conformance.cases import LEARNERS, PROBLEMS, TROUBLES, Case
from conformance.engines import (
    ENGINES,
    FIELDS,
    PROCESSES,
    ROUTES,
    Way,
    differences,
    expected,
    play_virtually,
)

from dualcast.core import registry

EITHER = (False, True)
BUILT_IN = [name for name, table in PROBLEMS.items() if "factory" not in table]
AT_ONCE = [name for name in PROBLEMS if name != "slow_plant"]
EVERY = {"trouble": [*TROUBLES, "all"]}
WAYS = {"route": ROUTES, "grouping": PROCESSES, "lookahead": EITHER}
REAL = WAYS | {"private": EITHER, "keys": EITHER, "resumed": EITHER}


def split(row):
    case = Case(**{key: value for key, value in row.items() if key in Case._fields})
    return case, Way(**{key: value for key, value in row.items() if key in Way._fields})


def product(engine, **axes):
    """Every mix but those that contradict themselves."""
    for values in itertools.product(*axes.values()):
        row = {"engine": engine, **dict(zip(axes, values, strict=True))}
        case, way = split(row)
        # Resuming starts new processes, so it ends a real pause that a simulated one outlasts.
        woken = engine == "sockets" and way.resumed and case.trouble == "pause.dropped"
        if case.possible and not (woken or (way.lookahead and case.settings.coupled_by)):
            yield row


def pairwise(engine, **axes):
    """A few of the product, in which any two values still meet."""
    rows = [(row, {*itertools.combinations(row.items(), 2)}) for row in product(engine, **axes)]
    unmet = set().union(*(pairs for _, pairs in rows))
    while unmet:
        row, pairs = max(rows, key=lambda each: len(each[1] & unmet))
        unmet -= pairs
        yield row


def spread(rows, **axes):
    """The rows, each with some value on the further axes. One name always draws the same."""
    for row in rows:
        fixed = {key: [value] for key, value in row.items() if key != "engine"}
        mixes = list(product(row["engine"], **fixed, **axes))
        yield random.Random(f"{row['trouble']} {row.get('route')}").choice(mixes)


def every(**axes):
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


ANY = {"problem": BUILT_IN, "learner": LEARNERS}
QUICK = [
    *spread(every(engine=["virtual"], **EVERY, **WAYS), **ANY),
    *pairwise("virtual", trouble=["all"], **ANY, **WAYS),
    *spread(every(engine=["simulate"], **EVERY, route=ROUTES[1:], resumed=[True]), **ANY),
    *spread(every(engine=["replay", "compare"], **EVERY, route=ROUTES[:1]), **ANY),
    *pairwise("simulate", trouble=["all"], problem=AT_ONCE, lookahead=EITHER, private=EITHER),
    *product("compare", trouble=["all"], problem=AT_ONCE),
    *pairwise("sockets", trouble=["all"], problem=["grid", "environment"], **REAL),
    *product(
        "sockets",
        trouble=["all"],
        problem=["site"],
        route=ROUTES[1:],
        grouping=["mixed"],
        resumed=[True],
    ),
    *product("sockets", trouble=["all"], problem=["ac"], private=[True], resumed=[True]),
    *product("sockets", trouble=["calm"], problem=["slow_plant"], grouping=["mixed"]),
]
FURTHER = [
    *pairwise("sockets", trouble=["all"], problem=["site", "ac"], **REAL),
    *pairwise("virtual", **EVERY, **ANY, route=ROUTES),
    *product("compare", trouble=["all"], problem=AT_ONCE, learner=LEARNERS),
    *product("sockets", trouble=["calm"], problem=["slow_plant"], route=ROUTES, grouping=PROCESSES),
    *spread(
        every(engine=["sockets"], **EVERY, route=ROUTES),
        problem=AT_ONCE,
        learner=LEARNERS,
        **{key: values for key, values in REAL.items() if key != "route"},
    ),
]


def parameters():
    quick = dict.fromkeys(map(split, QUICK))
    for case, way in quick | dict.fromkeys(map(split, FURTHER)):
        name, marks = f"{way}:{case}", [] if (case, way) in quick else [pytest.mark.further]
        yield pytest.param(case, way, id=name, marks=marks)


@pytest.mark.parametrize(("case", "way"), list(parameters()))
def test_the_record_is_that_of_simulate(case, way, tmp_path):
    assert not differences(case, way, tmp_path)


@pytest.mark.parametrize("trouble", [name for name in TROUBLES if name != "calm"])
def test_each_fault_does_something(trouble):
    """Or the engines would agree by passing over it. Its own event does not count."""
    played = {case for case, _ in map(split, QUICK) if case.trouble == trouble}
    assert played
    for case in played:
        calm = case._replace(trouble="calm")
        changed = [name for name in FIELDS if expected(case)[name] != expected(calm)[name]]
        if TROUBLES[trouble].only_slows:
            assert not changed and seconds(case) > seconds(calm) + 0.1, case
        else:
            assert changed, case


def seconds(case):
    way = Way("virtual")
    return sum(each.seconds for each in play_virtually(way.scenario(case), way).rounds())


def test_nothing_lacks_a_sample():
    assert set(cases.FAULT_KEYS) == {*cases.PLAIN, *cases.VARIANTS}
    assert set(registry.PROBLEMS) <= set(PROBLEMS)
    assert {row["engine"] for row in QUICK} == set(ENGINES)

"""With one harmful effect among harmless ones, a warning names it or none, and `explain` finds it.

The harms are gross, so that they stay harms whatever the learner's tuning.
"""

import random
import re
from types import SimpleNamespace

import numpy as np
import pytest
from support.marks import further

import dualcast
from dualcast.core.analysis.effects import Symptom
from dualcast.lab.results.checks.signs import onset
from dualcast.lab.study.explain import explain

ROUNDS = 480
# A day in so many rounds, and rounds of 50 ms.
BASES = {
    "case14": {},
    "demo": {"problem.rounds_per_step": 40},
}
CLOCK = {"rounds": ROUNDS, "network.period": 0.05, "network.deadline": 0.05}


def harms(rng):
    """By name: the cases that it harms, and its settings or its fault."""
    start, either = rng.choice([1, rng.randrange(150, 300)]), list(BASES)
    return {
        "rounding": (either, {"problem.resolution": 0.1}),
        "noise": (either, {"problem.noise": 0.4}),
        "ramp": (["demo"], {"problem.ramp": 1e-4}),
        "lag": (["demo"], {"problem.response": 5e-4}),
        "partition": (["demo"], {"kind": "partition", "nodes": [0, 1, 2], "start": start}),
        "delay": (["demo"], {"kind": "delay", "seconds": 4.0, "start": start}),
        "meter": (either, {"kind": "meter", "node": 1, "offset": 100.0, "start": start}),
        "lie": (either, {"kind": "false_data", "node": 1, "scale": 5.0, "start": start}),
    }


def harmless(rng):
    def at():
        return rng.randrange(100, ROUNDS - 40)

    cut, lie, crash = at(), at(), at()
    return [
        {"problem.noise": 1e-4},
        {"problem.resolution": 1e-6},
        {"problem.response": 0.9},
        {"problem.ramp": 0.5},
        {"topology.kind": "ring"},
        {"kind": "loss", "probability": 0.03, "start": rng.choice([1, at()])},
        {"kind": "duplicate", "probability": 0.3, "start": at()},
        {"kind": "delay", "seconds": 0.06, "nodes": [3], "start": rng.choice([1, at()])},
        {"kind": "partition", "nodes": [2, 3], "start": cut, "end": cut},
        {"kind": "false_data", "node": 2, "scale": 1.0001, "start": lie, "end": lie + 20},
        {"kind": "meter", "node": 4, "offset": 0.01, "start": rng.choice([1, at()])},
        {"kind": "pause", "node": 3, "round": crash, "seconds": 0.1},
    ]


def mix(harm, seed):
    """A scenario, its overrides, and the key of the harm."""
    rng = random.Random(f"{harm} {seed}")
    cases, harmful = harms(rng)[harm]
    case, chosen = rng.choice(cases), [*rng.sample(harmless(rng), 3), harmful]
    faults = [each for each in chosen if "kind" in each]
    rng.shuffle(faults)
    overrides = BASES[case] | CLOCK | {"seed": seed, "faults": faults}
    for each in chosen:
        overrides |= {} if "kind" in each else each
    key = f"faults.{faults.index(harmful)}" if "kind" in harmful else next(iter(harmful))
    return case, overrides, key


def blamed(run):
    texts = [each["text"] for each in run.summary["warnings"]]
    return {key for text in texts for key in re.findall(r"likely cause is [^`]*`([^`]+)`", text)}


HARMS = list(harms(random.Random(0)))
QUICK = [("meter", 0)]
MIXES = [(harm, seed) for harm in HARMS for seed in range(3)]


@pytest.mark.parametrize(("harm", "seed"), [m if m in QUICK else further(*m) for m in MIXES])
def test_the_harm_is_named_or_none_is_and_it_ranks_first(harm, seed, tmp_path):
    case, overrides, key = mix(harm, seed)
    run = dualcast.simulate(case, tmp_path / "run", overrides=overrides, report=False)
    assert run.summary["warnings"] and blamed(run) <= {key}
    assert f"`{key}`" in explain(run.folder).costs[0].effect.name


@pytest.mark.parametrize("harm", [harm for harm in HARMS if harm != "lag"])
def test_a_gross_harm_alone_is_named(harm, tmp_path):
    cases, harmful = harms(random.Random(0))[harm]
    key, overrides = next(iter(harmful)), harmful
    if "kind" in harmful:
        key, overrides = "faults.0", {"faults": [harmful | {"start": 1}]}
    overrides = BASES[cases[0]] | CLOCK | overrides
    run = dualcast.simulate(cases[0], tmp_path / "run", overrides=overrides, report=False)
    assert blamed(run) == {key}


PATH = {"topology.kind": "path"}


@pytest.mark.parametrize(
    ("case", "flaw", "fault", "named"),
    [
        ("case14", {"problem.resolution": 0.01}, {"kind": "false_data", "scale": 1.3}, True),
        further("demo", {"problem.noise": 0.01}, {"kind": "false_data", "scale": 1.8}, True),
        ("demo", {"problem.noise": 0.025}, {"kind": "meter", "stuck": True, "start": 100}, True),
        (
            "demo",
            PATH,
            {"kind": "partition", "nodes": [0, 1, 2, 3], "start": 60, "end": 230},
            False,
        ),
        further("demo", PATH, {"kind": "delay", "seconds": 0.25}, False),
    ],
)
def test_a_flaw_that_is_borne_alone_is_not_blamed_for_a_fault(case, flaw, fault, named, tmp_path):
    def simulate(name, **more):
        overrides = BASES[case] | CLOCK | flaw | more
        return dualcast.simulate(case, tmp_path / name, overrides=overrides, report=False)

    assert not simulate("alone").summary["warnings"]
    run = simulate("both", faults=[fault | ({"node": 1} if named else {})])
    assert run.summary["warnings"] and blamed(run) <= {"faults.0"}
    assert blamed(run) or not named


@pytest.mark.parametrize(
    ("rounds", "began"),
    [
        ((301, 330), True),
        ((301, 301), True),
        ((298, 298), False),  # it was over before the error came
        ((250, 400), False),  # it had long done no harm
        ((305, 400), False),  # the error was there already
        ((211, 215), False),  # its own harm had passed
    ],
)
def test_an_error_must_begin_with_its_cause(rounds, began):
    error = np.full(400, 0.001)
    error[210:215], error[300:340] = 0.05, 0.2
    symptom = Symptom(SimpleNamespace(second_half=slice(200, None)), error, 0.01, True)
    assert bool(onset(symptom, *rounds)) == began

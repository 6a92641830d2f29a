"""The two examples with an environment: regret against the theorems' rates, and voltages.

    python benchmarks/environments.py [adversary] [feeder] [--rounds 20000] [--seeds 5]

`--rounds` and `--seeds` are the adversary's. It prints Markdown tables.
"""

import argparse
import logging
import tempfile

import numpy as np
from theory import LIMITS, judged, one_point, two_point

import dualcast
from dualcast.examples.adversary import static_regret
from dualcast.examples.feeder import HIGHEST, LOWEST
from dualcast.lab.study.compare.realisations import marked_rounds

TOLERANCE = 0.002  # p.u.
FEEDERS = {
    "as bundled": {},
    "more sun": {"problem.parameters.sun": 1.2},
    "no sun, less load": {"problem.parameters.sun": 0.0, "problem.parameters.load": 0.9},
    "one reading a round": {"learner.samples": 1, "rounds": 1000},
    "20 % message loss": {"faults": [{"kind": "loss", "probability": 0.2}]},
    "node 1 down from round 100": {"faults": [{"kind": "crash", "node": 1, "round": 100}]},
}


def played(name: str, overrides: dict) -> tuple[dualcast.Run, tempfile.TemporaryDirectory]:
    folder = tempfile.TemporaryDirectory()
    return dualcast.simulate(name, folder.name, overrides=overrides, report=False), folder


def adversary(rounds: int, seeds: int) -> None:
    print(
        "| constraint | learner | static regret at T | exponent | bound "
        f"| violation at T | exponent | bound |\n|{' --- |' * 8}"
    )
    marks = marked_rounds(rounds) - 1
    for name, limit in LIMITS.items():
        for trial in (two_point(0.5), one_point(5 / 6)):
            regret, violation = np.zeros((2, rounds))
            overrides = {"rounds": rounds, "learner.kind": trial.settings.kind}
            overrides["problem.parameters.limit"] = limit
            for seed in range(1, seeds + 1):
                run, folder = played("adversary", overrides | {"seed": seed})
                with folder:
                    regret += static_regret(run) / seeds
                    violation += np.maximum(run.constraints.sum(axis=(1, 2)).cumsum(), 0) / seeds
            print(
                f"| {name} | {trial.label} | {judged(regret[marks], rounds, trial.regret_bound)} "
                f"| {judged(violation[marks], rounds, trial.violation_bound)} |",
                flush=True,
            )


def feeder() -> None:
    print(
        "| case | without control | at the first points | last 50 rounds "
        f"| within {TOLERANCE} from round |\n|{' --- |' * 5}"
    )
    for name, overrides in FEEDERS.items():
        run, folder = played("feeder", overrides)
        with folder:
            spans = np.array([values[0]["voltages"] for values in run.received])
        # Row t has the voltages of round t's points.
        outside = np.maximum(LOWEST - spans[:, 0], spans[:, 1] - HIGHEST) > TOLERANCE
        settled = "never" if outside[-1] else np.flatnonzero(outside).max(initial=0) + 1
        cells = [f"{part.min():.4f} to {part.max():.4f}" for part in (*spans[:2], spans[-50:])]
        print(f"| {name} | {' | '.join(cells)} | {settled} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("examples", nargs="*", default=["adversary", "feeder"])
    parser.add_argument("--rounds", type=int, default=20_000)
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_args()
    if options.rounds < 10 or options.seeds < 1 or set(options.examples) - {"adversary", "feeder"}:
        parser.error("give adversary or feeder, at least 10 rounds and 1 seed")
    logging.getLogger("dualcast").setLevel(logging.ERROR)
    if "adversary" in options.examples:
        adversary(options.rounds, options.seeds)
    if "feeder" in options.examples:
        feeder()


if __name__ == "__main__":
    main()

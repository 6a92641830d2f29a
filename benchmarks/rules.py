"""Each of tracking's rules, with a row of accuracy.py that is worse without it.

A rule is switched off by an edit to a copy of the learner's source, so the learner needs no
switches. The exit status is 1 if a row is not worse by a fifth.
"""

import importlib
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import accuracy

from dualcast.node.learners import tracking

# Each imports only those before it.
MODULES = ("constants", "kalman", "lag", "points", "estimator", "consensus", "controller", "step")


class Rule(NamedTuple):
    part: str
    says: str
    table: str
    row: str
    edit: tuple[str, str]


def rules(part: str, *listed: tuple[str, str, str, str]) -> list[Rule]:
    return [Rule(part, says, *row.split(": ", 1), (old, new)) for says, row, old, new in listed]


RULES = [
    *rules(
        "Estimator",
        (
            "g is carried to where a lagging plant is heading.",
            "effects: case57, two days, `response = 0.3`",
            "g + model.rise(aim - position, 0 * aim)",
            "g",
        ),
        (
            "A gap that lasts is not counted on.",
            "effects: case57, two days, `response = 0.3`",
            "return decision - self._lasting",
            "return decision",
        ),
        (
            "The lag of a plant that does not tell is inferred.",
            "plants: Five pumps that lag, `samples = 1`",
            "if not self.tells.all():",
            "if False:",
        ),
        (
            "Noisy readings are smoothed.",
            "effects: case57, two days, `noise = 0.002`",
            "LEAST_WEIGHT = ",
            "LEAST_WEIGHT = 1  # ",
        ),
        (
            "An outlier counts for less, and is taken for a jump of the load.",
            "effects: The demo, `response = 0.3`",
            "OUTLIER = ",
            "OUTLIER = 1e9  # ",
        ),
        (
            "Revisions that keep one direction cast doubt on the slopes.",
            "effects: case30pwl, two days, `samples = 1`",
            "CREEP = ",
            "CREEP = 0  # ",
        ),
        (
            "A probe that moves no reading shows the meter's rounding.",
            "effects: case14, `resolution = 0.01`",
            "points.repeating or not seen.all()",
            "points.repeating",
        ),
        (
            "A unit at its limit dithers less.",
            "together: The demo, every effect",
            "PINNED = ",
            "PINNED = 1  # ",
        ),
        (
            "A kink counts as curvature.",
            "dispatch: case30pwl",
            "model.bends + change *",
            "model.bends + 0 *",
        ),
        (
            "With several coordinates, each keeps its own curvature.",
            "fields: Two strongly coupled coordinates",
            "if p > 1:  # a secant",
            "if False:  # a secant",
        ),
    ),
    *rules(
        "Consensus",
        (
            "The balance is taken out of the other limits.",
            "together: The demo, 3 ± 2 rounds late",
            "few > 1 and",
            "False and",
        ),
        (
            "Late messages raise the gain by the stretch.",
            "delay: case30, two days, 10 ± 5",
            "STRETCH_PER_AGE = ",
            "STRETCH_PER_AGE = 0  # ",
        ),
        (
            "On a slow graph, trade has momentum.",
            "effects: The demo, a ring",
            "QUICK_MIXING = ",
            "QUICK_MIXING = 1e9  # ",
        ),
        (
            "A very dear unit does not set the price's level.",
            "fields: One unit is 1,000 times dearer",
            "np.minimum(sizes[:, :1], paid)",
            "sizes[:, :1]",
        ),
    ),
    *rules(
        "Controller",
        (
            "Under strain, the gains fall.",
            "together: The demo, 10 ± 5 late",
            "trade, self._moving = ",
            "trade, self._moving = 0 * ",
        ),
        (
            "The first price is the node's own marginal cost.",
            "together: case30, all rejoin at once: the largest swing",
            "(heard.price == 0)",
            "False",
        ),
        (
            "A high price is its own level.",
            "lies: Prices × 10",
            "1e30 * usual",
            "3 * usual",
        ),
        (
            "A price that can buy nothing stops rising.",
            "windup: Pumps asked for 600 of 500",
            "(heard.room < least)",
            "False",
        ),
        (
            "Limits with no price count as one in the step.",
            "lines: 300_ieee",
            "row_sum(1.0 * slack)",
            "1",
        ),
    ),
    *rules(
        "Step",
        (
            "A weak pull drains the circling of linear costs.",
            "together: 118_ieee__api: bus prices off by",
            "const.PULL * back",
            "0 * back",
        ),
        (
            "A node that joins moves gently.",
            "recovery: It restarts 500 rounds later",
            "if self._gentle > 0:",
            "if False:",
        ),
    ),
]


def sources() -> dict[str, str]:
    folder = Path(tracking.__file__).parent
    return {name: (folder / f"{name}.py").read_text("utf-8") for name in (*MODULES, "learner")}


def load(texts: dict[str, str]) -> None:
    for name, text in texts.items():
        exec(text, vars(importlib.import_module(f"{tracking.__name__}.{name}")))


@contextmanager
def without(rule: Rule) -> Iterator[None]:
    whole = sources()
    assert sum(text.count(rule.edit[0]) for text in whole.values()) == 1, rule.edit
    load({name: text.replace(*rule.edit) for name, text in whole.items()})
    try:
        yield
    finally:
        load(whole)


def main() -> int:
    logging.disable(logging.WARNING)
    print("| Part | Rule | Row | With it | Without |\n| --- | --- | --- | --- | --- |")
    needless = 0
    for rule in RULES:
        measure = dict(accuracy.TABLES[rule.table][0]())[rule.row]
        before = measure(1)
        with without(rule):
            after = measure(1)
        pairs = zip(before, after, strict=True)
        kept, lost = max(pairs, key=lambda pair: pair[1].value / (abs(pair[0].value) + 1e-3))
        needless += not lost.value > 1.2 * kept.value
        cells = [rule.part, rule.says, f"{rule.table}: {rule.row}", kept.shown, lost.shown]
        print(f"| {' | '.join(cells)} |", flush=True)
    return 1 if needless else 0


if __name__ == "__main__":
    sys.exit(main())

"""The search for a baseline's constants, on the very functions on which it is then compared.

Each stage plays a spread of candidates in a window (in logarithms) about the best so far; the
window then halves. All meet the same random numbers. The best few are then played again on fresh
ones, so that one lucky run does not win.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.lab.study.compare.baselines import Joint, Sizes

STAGES = 5
REPLAYS = 4  # of each finalist
SURVEY_ROUNDS = 8
HALTON_BASES = (2, 3, 5, 7)


class Found(NamedTuple):
    constants: Floats  # (k,)
    ranges: Floats  # (k, 2), where the search began


def runs_in_search(candidates: int) -> int:
    return STAGES * candidates + _finalists(candidates) * REPLAYS


def search(ranges: Floats, candidates: int, score: Callable[[Floats, list[int]], Floats]) -> Found:
    """`score` plays each row of constants on the realisation numbered beside it. Lowest wins."""
    low, high = np.log(ranges).T
    centre, width = (low + high) / 2, high - low
    tried, scores = np.empty((0, len(ranges))), np.empty(0)
    for stage in range(STAGES):
        window = centre + width * (_halton(stage * candidates, candidates)[:, : len(ranges)] - 0.5)
        window[:, -1] = np.minimum(window[:, -1], high[-1])  # the last constant has a hard limit
        tried = np.concatenate((tried, window))
        scores = np.concatenate((scores, score(np.exp(window), [0] * candidates)))
        ranked = np.argsort(scores, kind="stable")  # NaN comes last
        centre, width = tried[ranked[0]], width / 2
    finalists = np.exp(tried[ranked[: _finalists(candidates)]])
    fresh = list(range(1, REPLAYS + 1)) * len(finalists)
    means = score(finalists.repeat(REPLAYS, axis=0), fresh).reshape(-1, REPLAYS).mean(axis=1)
    return Found(finalists[np.argsort(means, kind="stable")[0]], ranges)


def survey(joint: Joint, rounds: int) -> Sizes:
    """Measure at the centre and at random points of the domain, over the first few rounds."""
    whole, changes = np.ones((joint.copies, 1)), []
    for t in range(1, min(rounds, SURVEY_ROUNDS) + 1):
        far = joint.centre + joint.scale * joint.direction() * np.sqrt(joint.d)
        _, true = joint.measure(t, joint.centre, joint.project(far, whole))
        changes.append(true[:, 1] - true[:, 0])
    squares = np.square(changes).mean(axis=(0, 1))
    loss, constraint = (float(np.sqrt(part.sum())) or 1.0 for part in (squares[:1], squares[1:]))
    return Sizes(loss, constraint, float(np.linalg.norm(joint.scale[0])), joint.radius)


def _finalists(candidates: int) -> int:
    return max(candidates // 4, 1)


def _halton(skipped: int, count: int) -> Floats:
    """Points of the unit cube, evenly spread. (Importing scipy.stats would cost a second.)"""
    points = np.zeros((count, len(HALTON_BASES)))
    for axis, base in enumerate(HALTON_BASES):
        rest, weight = np.arange(skipped + 1, skipped + count + 1), 1 / base
        while rest.any():
            rest, digit = np.divmod(rest, base)
            points[:, axis] += digit * weight
            weight /= base
    return points

"""Whether the loss is near its least: by the optimum if that is known, else by the signs of one.

At an optimum the decisions rest, the prices agree, a slack limit has no price, and no probe lowers
f + λ·g. All but the first hold under a moving demand too.
"""

import numpy as np

from dualcast.core.analysis.stream import Block
from dualcast.core.analysis.terms import Concern
from dualcast.core.analysis.words import percent, quantity
from dualcast.core.arrays import Floats
from dualcast.lab.results.checks.evidence import LOSS_TOLERANCE as TOLERANCE
from dualcast.lab.results.checks.evidence import Evidence

DISSENT = TOLERANCE**0.5  # an error in price costs about its square
JUMP = 0.05  # of the domain, each round: several times any learner's dither
DESCENT = 1 / 3  # of the probes' slopes; stiff plants show less than this at little cost
NARROW_PROBE = 1e-4  # of the domain; the record does not hold the points probed
SPANS = 4


def shortfall(evidence: Evidence) -> Concern | None:
    history = evidence.history
    if evidence.analysis.redrawn():
        kind, faults = "high_loss", [_above_fixed(evidence)]
    elif history.optimal_losses is not None:
        kind, faults = "high_loss", [_above_optimum(evidence, history.optimal_losses)]
    else:
        kind, faults = "unsettled", [_jumping(evidence), _still_falling(evidence)]
        if not _erratic(evidence):
            faults += [_priced_slack(evidence), _dissent(evidence), _descent(evidence)]
    text = "; ".join(filter(None, faults))
    return Concern(kind, f"Over the second half, {text}.", advise=True) if text else None


def _above_optimum(evidence: Evidence, optimal: Floats) -> str:
    history = evidence.history
    above = history.total_loss + history.excess_worth - optimal  # so no excess looks cheap
    gap, best = history.late_mean(above), history.late_mean(np.abs(optimal))
    if gap is None or best is None:
        return ""
    if gap <= TOLERANCE * evidence.gap_size:
        return ""
    amount = quantity(gap, history.loss_unit) + (f" ({percent(gap / best)})" if best else "")
    return f"the {evidence.analysis.loss_name} was {amount} above the optimum"


def _above_fixed(evidence: Evidence) -> str:
    """Regret against a fixed decision fades slowly by nature, so only a gross one is a fault."""
    history, total = evidence.history, evidence.run.hindsight.get("static")
    if total is None:
        return ""
    loss, fixed = history.total_loss[evidence.late].mean(), total / history.rounds
    if loss - fixed <= abs(fixed):
        return ""
    mean, best = (quantity(value, history.loss_unit) for value in (loss, fixed))
    return (
        f"the {evidence.analysis.loss_name} was {mean}, against {best} at the best fixed decision"
    )


def _jumping(evidence: Evidence) -> str:
    jump = _jump(evidence)
    return f"decisions jumped by {percent(jump)} of their range a round" if jump > JUMP else ""


def _still_falling(evidence: Evidence) -> str:
    """Only for steps that shrink: under tracking, a trend is most often the demand's."""
    history = evidence.history
    losses = history.total_loss[evidence.late]
    tracking = evidence.run.scenario.learner.kind == "tracking"
    if tracking or len(losses) < SPANS or not history.live.complete[evidence.late].all():
        return ""
    means = np.array([span.mean() for span in np.array_split(losses, SPANS)])
    chance = 3 * _roughness(losses) * np.sqrt(2 * SPANS / len(losses))
    fall, size = means[0] - means[-1], evidence.loss_size
    if (np.diff(means) < 0).all() and fall - chance > TOLERANCE * size:
        return f"the {evidence.analysis.loss_name} was still falling, by {percent(fall / size)}"
    return ""


def _priced_slack(evidence: Evidence) -> str:
    history = evidence.history
    one_sided = np.array([sense == "<=" for sense in history.senses], dtype=np.bool_)

    def worth(block: Block) -> Floats:
        return block.prices * np.maximum(-history.totals[block.rows], 0) * one_sided

    share = evidence.late_mean(worth).sum() / evidence.loss_size
    if share > TOLERANCE:
        return f"limits with room to spare had a price, worth {percent(share)} of the loss"
    return ""


def _dissent(evidence: Evidence) -> str:
    def distances(block: Block) -> Floats:
        apart = np.nan_to_num(np.abs(block.duals - block.prices[:, None])).mean(axis=1)
        return np.stack((apart, np.abs(block.prices)), axis=1)

    sizes, (apart, prices) = evidence.sizes, evidence.late_mean(distances)
    share = apart @ sizes / (prices @ sizes)
    if share > DISSENT and apart @ sizes > TOLERANCE * evidence.loss_size:
        return f"the nodes' prices differed by {percent(share)}"
    return ""


def _descent(evidence: Evidence) -> str:
    if evidence.run.scenario.learner.is_own:
        return ""

    def probes(block: Block) -> Floats:
        repeated, rises = (block.rises == 0).all(axis=2), np.nan_to_num(block.rises)
        own, priced = rises[..., 0], (rises[..., 1:] * block.prices[:, None]).sum(axis=2)
        slope = np.maximum(np.abs(own), np.abs(priced))
        return np.stack((repeated, np.maximum(-own - priced, 0), slope), axis=1)

    repeats, falls, slopes = evidence.late_mean(probes)
    # Only a plant that repeats a reading exactly is free of noise, and probed narrowly.
    downhill = 2 * falls[repeats > 0].sum()  # half of the probes point the other way
    share = downhill / slopes[repeats > 0].sum()
    promised = downhill / NARROW_PROBE  # were the slope to hold up to the wall
    if share > DESCENT and promised > TOLERANCE * evidence.loss_size:
        return f"probes still found a way down, along {percent(min(share, 1))} of their slope"
    return ""


def _erratic(evidence: Evidence) -> bool:
    """Whether the loss jumps while the decisions do not: a round's slopes then mean little."""
    rough = _roughness(evidence.history.total_loss[evidence.late])

    def bends(block: Block) -> Floats:
        return np.abs(np.diff(np.nan_to_num(block.reached), 2, axis=0))

    if not rough > TOLERANCE * evidence.loss_size:
        return False
    strays = evidence.stream.total(bends, evidence.late, overlap=2).sum()
    return bool(strays / (2 * (evidence.late_rounds - 2)) <= JUMP * evidence.levels.sum())


def _jump(evidence: Evidence) -> float:
    """How far the plants stray from a smooth path, as a share of their range."""
    strays, (lower, upper) = evidence.roughness, evidence.bounds
    free = upper > lower
    return float((strays[free] / (upper - lower)[free]).mean()) if free.any() else 0.0


def _roughness(values: Floats) -> float:
    """About the deviation of white noise, and nothing for a ramp."""
    return float(np.nan_to_num(np.abs(np.diff(values, 2))).mean() / 2) if len(values) > 2 else 0.0

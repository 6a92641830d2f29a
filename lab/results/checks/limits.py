"""Whether the constraints were met late in the run, and at its end."""

import numpy as np

from dualcast.core.analysis.stream import Block
from dualcast.core.analysis.terms import Concern
from dualcast.core.analysis.words import count, percent, quantity
from dualcast.core.arrays import Bools, Floats
from dualcast.core.errors import name_nodes
from dualcast.lab.results.checks.advice import culprit
from dualcast.lab.results.checks.effects import effects_of
from dualcast.lab.results.checks.evidence import LIMIT_TOLERANCE, Evidence
from dualcast.lab.results.spells import recovery_of

ENDING, SHORTEST_ENDING = 0.01, 5  # a share of the rounds, and a number of them
MOST_NAMED = 3


def unmet_constraints(evidence: Evidence) -> tuple[Concern | None, bool]:
    """All in one, the worst first, as they mostly share a cause; and if they were out of reach."""
    broken = (
        j for j in range(len(evidence.history.senses)) if evidence.broken(j)[evidence.late].any()
    )
    found = [(*breach, j) for j in broken if (breach := _breach(evidence, j))]
    if not found:
        return None, False
    found.sort(reverse=True)
    text = "; ".join(words for _, words, _ in found[:MOST_NAMED])
    if others := len(found[MOST_NAMED:]):
        text += f"; and {count(others, 'other constraint')} too"
    cause = _out_of_reach(evidence, [j for *_, j in found])
    text = f"{text[0].upper()}{text[1:]}. {cause}".strip()
    return Concern("unmet_constraint", text, advise=not cause), bool(cause)


def _breach(evidence: Evidence, j: int) -> tuple[float, str] | None:
    """The share by which a limit was missed, and that in words."""
    limit, values = evidence.limits[j], evidence.broken(j)
    allowed, shortest = LIMIT_TOLERANCE * limit.size, max(SHORTEST_ENDING, ENDING * len(values))
    if (optimal := evidence.history.optimal_losses) is not None and np.isnan(optimal[-1]):
        # However small, an excess that no decision can mend is worth telling of.
        allowed, shortest = min(allowed, _worst_share(evidence) * limit.size / 2), 1
    late = np.abs(values[evidence.late])
    ending = int(np.cumprod((values * np.sign(values[-1]) > allowed)[::-1]).sum())
    ended_badly = shortest <= ending < len(late)
    if ended_badly and (late.mean() <= allowed or late[-ending:].mean() > 2 * late.mean()):
        amount, when = np.abs(values[-ending:]).mean(), f"over the last {count(ending, 'round')}"
    elif late.mean() > allowed:
        amount, when = late.mean(), "on average over the second half"
    else:
        return None
    share = amount / limit.size if limit.size else np.inf
    of_size = f" ({percent(share)} of {limit.size_name})" if share < 1 else ""
    return share, f"{limit.name} was missed by {quantity(amount, limit.unit)}{of_size} {when}"


def _worst_share(evidence: Evidence) -> float:
    last = [evidence.broken(j)[-1] for j in range(len(evidence.limits))]
    return float(np.nan_to_num(np.abs(last) / [each.size for each in evidence.limits]).max())


def _out_of_reach(evidence: Evidence, unmet: list[int]) -> str:
    """The cause and the remedy, if no learner could have met the limits."""
    history, late = evidence.history, evidence.late
    rounds: Bools  # the late ones to blame
    obstacle = ""
    optimal = history.optimal_losses
    missed = np.asarray(sum(np.abs(evidence.broken(j)[late]) for j in unmet))
    # A problem that can tell what is feasible is believed. A user's optimum is only a number.
    feasible = history.optimal_multipliers is not None
    if optimal is not None and np.isnan(optimal[late]).any():
        rounds = np.isnan(optimal[late])
        if not (rounds[-1] or _mostly_in(missed, rounds)):
            return ""
        cause = f"It was out of reach: in {count(rounds.sum(), 'late round')} nothing was feasible"
        obstacle = evidence.analysis.obstacle(history, late.start + int(np.flatnonzero(rounds)[-1]))
        cause += obstacle and f" within {obstacle}"
    elif feasible or _moves_mislead(evidence):
        return ""
    elif (rounds := _lack_room(evidence, unmet))[-1] or _lasting(missed, rounds):
        when = count(rounds.sum(), "late round")
        cause = f"It seems out of reach: in {when} the nodes had too little room in their domains"
    else:
        rounds = ~history.live.complete[late]
        if not _mostly_in(missed, rounds):
            return ""
        cause = "It may have been out of reach"
    blamed = late.start + np.flatnonzero(rounds)
    if (down := history.live.rounds_up(blamed) < len(blamed)).any():
        nodes = name_nodes(np.flatnonzero(down).tolist())
        return f"{cause}, with {nodes} down. Try an earlier `restart`, or more spare capacity."
    return f"{cause}. Try {'raising those' if obstacle else 'a looser limit'}, or more capacity."


def _moves_mislead(evidence: Evidence) -> bool:
    """Room is guessed from the nodes' moves, which lies and a failing network distort."""
    if evidence.traffic.mostly_too_late or any(
        spell.reaches(evidence.late.start) for spell in evidence.spells
    ):
        return True
    found = culprit(evidence, "unmet_constraint", effects_of(evidence))
    return bool(found and evidence.history.live.complete[evidence.late].all())


def _mostly_in(missed: Floats, rounds: Bools) -> bool:
    """Whether the excess lies in these rounds, or in the recovery that follows them."""
    if not rounds.any():
        return False
    stop, recovering = int(np.flatnonzero(rounds)[-1]) + 1, np.logical_or.accumulate(rounds)
    if (recovery := recovery_of(missed[stop:], missed.mean() / 2)) is not None:
        recovering[stop + recovery :] = False  # a later excess is another's doing
    spans = (rounds, recovering)
    return any(missed[~span].mean() < missed.mean() / 2 for span in spans if not span.all())


def _lasting(missed: Floats, rounds: Bools) -> bool:
    return bool(rounds.any()) and missed[rounds].sum() > missed.sum() / 2


def _lack_room(evidence: Evidence, unmet: list[int]) -> Bools:
    """The late rounds in which moving every node to its best corner would not mend an excess."""
    history, slopes, (lower, upper) = evidence.history, evidence.slopes, evidence.bounds
    answering = [j for j in unmet if slopes[:, j].any()]

    def lacks(block: Block) -> Floats:
        lacking = np.zeros(len(block.live))
        for j in answering:
            excess = history.totals[block.rows, j]
            excess = excess if history.senses[j] == "==" else np.maximum(excess, 0)
            pull = -np.sign(excess)[:, None] * slopes[:, j]
            gains = np.maximum(pull * (lower - block.reached), pull * (upper - block.reached))
            lacking += np.nansum(gains, axis=1) < np.abs(excess)
        return lacking

    if evidence.analysis.redrawn() or not answering:
        return np.zeros(evidence.late_rounds, dtype=np.bool_)
    return evidence.stream.by_round(lacks, evidence.late) > 0

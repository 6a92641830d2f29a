"""Why a learner may have done poorly, and what to try."""

from dualcast.core.analysis.words import count
from dualcast.core.model.faults import describe_fault
from dualcast.lab.results.checks.evidence import Evidence

SHORT_RUN = 200  # rounds; the learners spend about half of these finding their scales
MOST_NAMED = 3
TRACKING = '`learner.kind = "tracking"`'
MORE_ROUNDS = "more `rounds`"
DENSER_GRAPH = 'a denser graph, such as `topology.kind = "complete"`'


def outside_cause(evidence: Evidence) -> str:
    """What spoilt the second half, if that is nothing that a learner or a limit could mend."""
    if evidence.traffic.mostly_too_late:
        return "The unused messages are the likely cause, so mend that first."
    spells = [spell for spell in evidence.spells if spell.reaches(evidence.late.start)]
    if not spells:
        return ""
    named = [
        f"{describe_fault(fault)} (`faults.{place}`, rounds {fault.start:,} to {last:,})"
        for place, fault, last, _ in spells[:MOST_NAMED]
    ]
    if others := len(spells[MOST_NAMED:]):
        named.append(f"{others} more")
    lasting = any(spell.last == evidence.run.rounds for spell in spells)
    mend = "an earlier `end`" if lasting else MORE_ROUNDS
    return f"The likely cause is {', and '.join(named)}. Try {mend}, to judge the recovery."


def advice(evidence: Evidence) -> str:
    if outside := outside_cause(evidence):
        return outside
    run, learner = evidence.run, evidence.run.scenario.learner
    steps, otherwise = _for_real_plants(evidence), ""
    if learner.is_own:
        cause, steps = "Your learner may be the cause", [f"{TRACKING} to compare"]
    elif learner.steps == "theorem":
        cause = "The theorems' steps are slow in practice"
        steps = [f'{TRACKING} with `learner.steps = "auto"`']
    elif learner.kind != "tracking":
        cause = f"The {learner.kind} learner's steps shrink, so it may stall or fall behind"
        steps = [TRACKING, *(steps if evidence.never_moved else ())]
    elif run.scenario.problem.environment_code:
        cause = "The environment may change the functions faster than the nodes can follow"
        steps = [MORE_ROUNDS, "an environment that answers their play more gently"]
    elif steps:
        cause = "The plant may lag, or be read only once a round"
        otherwise = " If it does neither, try more `rounds`."
    elif evidence.history.lagging:
        cause = "The plants lag, and may be too slow to follow the problem"
        steps = [MORE_ROUNDS, "plants that move further in a round"]
    else:
        cause = "The problem may change faster than the nodes can agree"
        dense = run.scenario.topology.kind == "complete"
        steps = [MORE_ROUNDS, *([] if dense else [DENSER_GRAPH])]
    if run.rounds < SHORT_RUN:
        cause = f"A run of {count(run.rounds, 'round')} may be too short to settle"
        steps, otherwise = list(dict.fromkeys([MORE_ROUNDS, *steps])), ""
    elif evidence.never_moved and not learner.is_own:
        cause = "No decision ever moved, as when a plant is read only once a round"
        otherwise = ""
    elif _links_failed(evidence):
        cause = "Most messages were lost, or the network was cut"
        steps, otherwise = ["milder `faults`", *steps], ""
    elif evidence.traffic.stale > 0.5:
        age = count(run._ages.quantile(0.5), "round")
        cause = f"Most messages were used late, typically by {age}"
        steps, otherwise = ["a longer `network.deadline`", *steps], ""
    return f"{cause}. Try {', and '.join(steps)}.{otherwise}"


def _for_real_plants(evidence: Evidence) -> list[str]:
    """The remedies for a user's plant that lags or has one meter, less those in use."""
    run, steps = evidence.run, []
    if not run.scenario.problem.plant_code:
        return []
    if evidence.probed:
        steps.append("`learner.samples = 1`")
    if not evidence.history.lagging:
        steps.append("returning `dualcast.Reading(loss, constraints, reached)` from `measure`")
    return steps


def _links_failed(evidence: Evidence) -> bool:
    run = evidence.run
    return evidence.traffic.lost > 0.5 or any(
        (fault.kind == "partition" or (fault.kind == "loss" and fault.probability > 0.5))
        and fault.start <= run.rounds
        and (fault.end or run.rounds) > run.rounds // 2
        for fault in run.scenario.faults
    )

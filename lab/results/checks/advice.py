"""A warning's last sentences: the cause, if the record shows one, or else what was in play."""

import numpy as np

from dualcast.core.analysis.effects import Effect, Symptom
from dualcast.core.analysis.words import count
from dualcast.lab.results.checks.effects import TRACKING, effects_of
from dualcast.lab.results.checks.evidence import Evidence
from dualcast.lab.results.checks.signs import onset

SHORT_RUN = 200  # rounds; the learners spend about half of these finding their scales
MOST_LISTED = 8
EXPLAIN = "`dualcast explain` on the run's folder simulates it again without each in turn."


def advice(evidence: Evidence, kind: str) -> str:
    """For a warning of this kind."""
    effects = effects_of(evidence)
    if found := culprit(evidence, kind, effects):
        effect, shown = found
        return f"The likely cause is {effect.name}: {shown}. Try {effect.mend}."
    said = ["The cause is not known."]
    if names := [effect.name for effect in effects]:
        if others := len(names[MOST_LISTED:]):
            names[MOST_LISTED:] = [f"{others} more"]
        said.append(f"In play: {'; '.join(names)}.")
    if not all(isinstance(effect.without, str) for effect in effects):
        said.append(EXPLAIN)
    return " ".join([*said, *_hints(evidence)])


def culprit(evidence: Evidence, kind: str, effects: list[Effect]) -> tuple[Effect, str] | None:
    """The one effect that the record points to, and how. If it points to two, neither is named."""
    symptom = evidence.symptom(kind)
    if symptom is None or not symptom.weights.any():
        return None
    with np.errstate(all="ignore"):  # 0/0 is NaN, which passes no threshold
        # All else was in play before too, when the error was small, so an onset comes first.
        found = _begun(symptom, effects)
        # The other marks are measured against the error, and a slow learner has its own.
        if not found and _would_do_well(evidence):
            found = [(each, shown) for each in effects if (shown := each.evidence(symptom))]
    return found[0] if len(found) == 1 else None


def _begun(symptom: Symptom, effects: list[Effect]) -> list[tuple[Effect, str]]:
    timed = ((each, each.rounds) for each in effects if each.rounds)
    return [(each, shown) for each, rounds in timed if (shown := onset(symptom, *rounds))]


def _would_do_well(evidence: Evidence) -> bool:
    return evidence.run.scenario.learner.kind == "tracking" and evidence.run.rounds >= SHORT_RUN


def _hints(evidence: Evidence) -> list[str]:
    """What is worth trying whatever the cause."""
    run, learner = evidence.run, evidence.run.scenario.learner
    said, steps = [], []
    if run.rounds < SHORT_RUN:
        said.append(f"A run of {count(run.rounds, 'round')} may be too short to settle.")
        steps.append("more `rounds`")
    if learner.kind != "tracking":
        steps.append(TRACKING + ' with `learner.steps = "auto"`' * (learner.steps == "theorem"))
    if run.scenario.problem.plant_code and (learner.kind == "tracking" or evidence.never_moved):
        remedies = ["`learner.samples = 1`"] * evidence.probed
        if not evidence.history.lagging:
            remedies.append(
                "returning `dualcast.Reading(loss, constraints, reached)` from `measure`"
            )
        if remedies:
            steps.append(
                f"if the plants lag or are read only once a round, {' and '.join(remedies)}"
            )
    if steps:
        said.append(f"Try {', and '.join(steps)}.")
    if evidence.traffic.mostly_too_late:
        said.append("Most messages went unused, so mend that first.")
    return said

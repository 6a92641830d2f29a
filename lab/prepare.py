"""All that is checked and read before a run starts, and the folder that it goes to."""

import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from dualcast.core.errors import InputError
from dualcast.core.problem import Data, Problem, problem_class
from dualcast.core.record.writer import create_record
from dualcast.core.scenario.convert import BadKey, keys_with
from dualcast.core.scenario.delays import with_latencies
from dualcast.core.scenario.loader import SECTIONS, Source, load_scenario, located
from dualcast.core.scenario.rules import check_node_ids
from dualcast.core.scenario.schema import LearnerSettings, Scenario
from dualcast.core.usercode import check_exists
from dualcast.node.learners import learner_class
from dualcast.node.learners.base import PacedLearner


@dataclass(frozen=True)
class Prepared:
    scenario: Scenario
    problem: Problem
    graph: list[Data]  # the rounds of a graph file, if there is one

    def begin_record(self, out: str | Path | None) -> Path:
        folder = fresh_folder(out, self.scenario.name)
        learner = self.scenario.learner
        revision = 1 if learner.is_own else learner_class(learner).revision
        create_record(
            folder,
            self.scenario,
            self.problem.data(),
            self.graph,
            len(self.problem.names),
            revision,
        )
        return folder


def prepare(
    source: Source, overrides: Mapping[str, Any] | None = None, local: bool = True
) -> Prepared:
    """`local` says that the nodes run here, so that the files of their code must be here too."""
    scenario = load_scenario(source, overrides)
    try:
        problem = problem_class(scenario.problem.kind).build(scenario)
        check_node_ids(scenario, len(problem.names))
        scenario = with_latencies(scenario, problem)
        _check_samples(scenario.learner, problem.allowed_samples)
        if local:
            _check_code(scenario)
    except BadKey as error:
        raise located(error, source) from None
    graph = []
    if scenario.topology.kind == "file":
        from dualcast.topology.graphfile import read_graph_file  # scipy is slow to import

        graph = read_graph_file(scenario.topology, len(problem.names))
    return Prepared(scenario, problem, graph)


def fresh_folder(out: str | Path | None, name: str) -> Path:
    """`out`, or else a new folder under runs/."""
    if out is not None:
        return Path(out).expanduser()
    safe = re.sub(r"[^\w-]+", "-", name)[:40].strip("-") or "run"
    stem = f"{safe}-{datetime.now():%Y%m%d-%H%M%S}"
    for attempt in itertools.count(1):
        folder = Path("runs") / (stem if attempt == 1 else f"{stem}-{attempt}")
        try:
            folder.parent.mkdir(exist_ok=True)
            folder.mkdir()
        except OSError as error:
            if folder.exists():
                continue
            raise InputError(f"Cannot make {folder}: {error.strerror}. Give --out.") from None
        break
    return folder


def _check_code(scenario: Scenario) -> None:
    references = {
        f"{section}.{key}": getattr(getattr(scenario, section), key)
        for section, settings in SECTIONS.items()
        for key in keys_with(settings, "code")
    }
    for key, reference in references.items():
        try:
            if ":" in (reference or ""):
                check_exists(reference)
        except InputError as error:
            raise BadKey(key, f"will not do. {error}") from None


def _check_samples(settings: LearnerSettings, allowed: int | None) -> None:
    if settings.is_own or issubclass(learner := learner_class(settings), PacedLearner):
        return
    if settings.samples not in (LearnerSettings.samples, learner.measurements):
        raise BadKey(
            "learner.samples",
            f"does not apply to {settings.kind}, which takes {learner.measurements} a round. "
            'Set learner.kind = "tracking".',
        )
    if allowed and learner.measurements > allowed:
        raise BadKey(
            "learner.kind",
            f"is {settings.kind}, which takes {learner.measurements} measurements a round, but a "
            f'plant that lags allows {allowed}. Set learner.kind = "tracking".',
        )

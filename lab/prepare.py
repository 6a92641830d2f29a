"""All that is checked and read before a run starts, and the folder that it goes to."""

import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

from dualcast.core.errors import BadKey, InputError
from dualcast.core.model.domains import describe
from dualcast.core.model.faults import latency_notes
from dualcast.core.model.problem import Data, Problem, problem_class
from dualcast.core.record.layout import Layout
from dualcast.core.record.reader import Record
from dualcast.core.record.space import warn_if_short
from dualcast.core.record.writer import RecordWriter, create_record, sole_writer
from dualcast.core.scenario.convert import from_table, keys_with, to_table
from dualcast.core.scenario.loader import SECTIONS, Source, load_scenario, located
from dualcast.core.scenario.rules import check_node_ids
from dualcast.core.scenario.schema import LearnerSettings, Scenario
from dualcast.core.tables.links.latencyfile import read_latencies
from dualcast.core.usercode import check_exists, is_lost
from dualcast.node.learners import learner_class
from dualcast.node.learners.base import PacedLearner
from dualcast.node.round.batch import is_extended, samples_of
from dualcast.topology.graphs import make_graph

DERIVED = ("summary.json", "report.html")  # of the rounds so far
MOST_LINKS = 50_000_000  # in a round
SAMPLED_NODES = 50


@dataclass(frozen=True)
class Prepared:
    scenario: Scenario
    problem: Problem
    graph: list[Data]  # the rounds of a graph file, if there is one

    @property
    def earlier(self) -> Record | None:
        """The rounds that the run has had already, if any."""
        return None

    @property
    def links(self) -> int:
        """About how many messages a round has."""
        if self.graph:
            return max(len(plan["sources"]) for plan in self.graph)
        return make_graph(self.scenario.topology, self.scenario.seed).links(len(self.problem.names))

    @property
    def code(self) -> list[str]:
        """The user's code that the scenario names, and that playing it may run."""
        return list(_code_of(self.scenario).values())

    def check_keys(self, keys: str | Path | None) -> None:
        """A new run may go with them or without."""

    def check_devices(self, given: bool) -> None:
        """Likewise."""

    def begin_record(self, out: str | Path | None) -> Path:
        folder = fresh_folder(out, self.scenario.name)
        create_record(folder, self.scenario, self.problem, self.graph, revision_of(self.scenario))
        self._warn_of_space(folder)
        return folder

    def _warn_of_space(self, folder: Path) -> None:
        scenario, earlier, nodes = self.scenario, self.earlier, len(self.problem.names)
        if earlier and earlier.layout:
            warn_if_short(folder, scenario.rounds - earlier.length, nodes, earlier.layout.width)
        elif not (scenario.problem.plant_code or scenario.learner.is_own):
            warn_if_short(folder, scenario.rounds, nodes, self._likely_width())

    def _likely_width(self) -> int:
        """From a sample of the built-in plants."""
        problem, settings = self.problem, self.scenario.learner
        learner, nodes = learner_class(settings), len(problem.names)
        widths = []
        for node in range(0, nodes, -(-nodes // SAMPLED_NODES)):
            plants = problem.plants([problem.brief(node)])
            layout = Layout.of(
                list(map(describe, plants.domains)),
                plants.constraint_bounds,
                plants.senses,
                [samples_of(learner, settings, plants.allowed_samples, node)],
                is_extended(learner, settings, plants.tells),
                problem.pooled,
            )
            widths.append(layout.width - problem.pooled)
        return nodes * sum(widths) // len(widths) + problem.pooled


@dataclass(frozen=True)
class Reopened(Prepared):
    """A run to carry on. Its folder is not touched before `begin_record`."""

    record: Record
    stopped: bool  # whether no node can go on from where it is

    @property
    def earlier(self) -> Record | None:
        return self.record if self.record.length else None

    @property
    def complete(self) -> bool:
        return self.record.length == self.scenario.rounds

    def check_keys(self, keys: str | Path | None) -> None:
        if self.record.get("secure") and not keys:
            raise InputError(
                f"The run in {self.record.folder} uses keys. Give the same --keys again."
            )

    def check_devices(self, given: bool) -> None:
        folder, layout = self.record.folder, self.record.layout
        if layout and layout.external and not given:
            raise InputError(
                f"The run in {folder} drove devices, and a record is not trusted to name them. "
                "Carry it on with `dualcast run --resume` and the same --modbus."
            )
        if layout and given and not layout.external:
            raise InputError(f"The run in {folder} drove no devices. Leave out --modbus.")

    def begin_record(self, out: str | Path | None = None) -> Path:
        folder, revision = self.record.folder, revision_of(self.scenario)
        with sole_writer(folder), RecordWriter(folder) as writer:
            if Record(folder).length != self.record.length:
                raise InputError(f"Another process has carried on {folder} meanwhile. Try again.")
            writer.upgrade()
            if self.stopped:
                writer.write(
                    status="finished" if self.complete else "running", error="", opening=None
                )
            if self.scenario != self.record.scenario:
                writer.describe(scenario=to_table(self.scenario), problem=self.problem.data())
            if self.record.get("revision", 1) != revision and not self.complete:
                # The learner's messages may have changed with it, so the nodes tell their width.
                writer.describe(revision=revision, revised=self.record.length + 1, tracked=None)
            for name in () if self.complete else DERIVED:
                (folder / name).unlink(missing_ok=True)
        self._warn_of_space(folder)
        return folder


def revision_of(scenario: Scenario) -> int:
    """That of its learner in this release. A user's own has none."""
    return 1 if scenario.learner.is_own else learner_class(scenario.learner).revision


def foreign_rounds(record: Record) -> int:
    """How many first rounds another revision of the learner played. None can be computed again."""
    if record.get("revision", 1) != revision_of(record.scenario):
        return record.length
    return int(record.get("revised", 1)) - 1


def unkept(record: Record) -> str:
    """What carrying the run on loses, if another revision of the learner played its last round."""
    if not 0 < record.length == foreign_rounds(record):
        return ""
    return (
        f"the {record.scenario.learner.kind} learner has changed since the release that played "
        f"round {record.length:,}, so all nodes begin afresh, as after a restart. The recorded "
        "rounds are kept, but not what the nodes had learnt, nor the messages on their way"
    )


def reopen(
    folder: str | Path,
    rounds: object = None,
    local: bool = True,
    functions: Mapping[str, Any] | None = None,
) -> Reopened:
    """`functions` replace those of the problem. `local` is as in `prepare`."""
    record = Record(Path(folder).expanduser())
    with sole_writer(record.folder):
        record = Record(record.folder)  # now with the log of a writer that died on another host
        table = to_table(record.scenario)
    for key, given in (functions or {}).items():
        file, _, member = given.rpartition(":") if isinstance(given, str) else ("", "", "")
        is_file = file.endswith(".py")
        table["problem"][key] = (
            f"{Path(file).expanduser().absolute()}:{member}" if is_file else given
        )
    try:
        scenario = from_table(Scenario, table if rounds is None else table | {"rounds": rounds})
        if scenario.rounds < record.length:
            raise InputError(
                f"The run in {folder} has {record.length:,} rounds already, which is more than "
                f"{scenario.rounds:,}. Ask for more, or start a new run."
            )
        problem = record.problem
        if longer := scenario.rounds > record.scenario.rounds:
            problem = problem.lengthened(scenario)
        if local and scenario.rounds > record.length:
            _check_at_hand(scenario)
        elif scenario.rounds > record.length:
            _check_code(_brokers_code(scenario))
    except BadKey as error:
        raise InputError(f"The run in {folder} cannot go on: {error}") from None
    # A node holds its part of the load only up to the end of the run that it joined.
    stopped = local or longer or record.get("status") != "running" or bool(unkept(record))
    return Reopened(scenario, problem, record.get("graph"), record, stopped)


def prepare(
    source: Source, overrides: Mapping[str, Any] | None = None, local: bool = True
) -> Prepared:
    """`local` says that the nodes run here, so that the files of their code must be here too."""
    scenario = load_scenario(source, overrides)
    try:
        problem = problem_class(scenario.problem.kind).build(scenario)
        check_node_ids(scenario, len(problem.names))
        scenario = _with_latencies(scenario, problem)
        _check_samples(scenario.learner, problem.allowed_samples)
        _check_code(_code_of(scenario) if local else _brokers_code(scenario))
    except BadKey as error:
        raise located(error, source) from None
    graph = []
    if scenario.topology.kind == "file":
        from dualcast.topology.graphfile import read_graph_file  # scipy is slow to import

        graph = read_graph_file(scenario.topology, len(problem.names))
    prepared = Prepared(scenario, problem, graph)
    if prepared.links > MOST_LINKS:
        nodes = len(problem.names)
        complaint = (
            f'"{scenario.topology.kind}" gives {nodes:,} nodes about {prepared.links:,} links a '
            f"round, and the limit is {MOST_LINKS:,}. Choose a sparse graph: "
            f'"exponential", or "random" with topology.probability = {10 / nodes:.1g}.'
        )
        raise located(BadKey("topology.kind", complaint), source)
    return prepared


def prepare_again(record: Record, overrides: Mapping[str, Any]) -> Prepared:
    """A new run of a record's scenario. With no `overrides`, only the files of code are needed."""
    scenario = record.scenario
    code = {k: v for k, v in _code_of(scenario).items() if k not in overrides}
    for key, reference in code.items():
        if is_lost(reference):
            raise InputError(
                f"The run in {record.folder} was given {key} as a function, and a record keeps "
                f"only its name. Put it in a file, and add --set {key}=file.py:name."
            )
    if overrides:
        return prepare(scenario, overrides)
    try:
        _check_code(code)
    except BadKey as error:
        raise InputError(f"The run in {record.folder} cannot be played again: {error}") from None
    return Prepared(scenario, record.problem, record.get("graph"))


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


def _code_of(scenario: Scenario) -> dict[str, str]:
    references = {
        f"{section}.{key}": getattr(getattr(scenario, section), key)
        for section, settings in SECTIONS.items()
        for key in keys_with(settings, "code")
    }
    return {key: reference for key, reference in references.items() if ":" in (reference or "")}


def _brokers_code(scenario: Scenario) -> dict[str, str]:
    reference = scenario.problem.environment_code
    return {"problem.environment": reference} if reference else {}


def _check_at_hand(scenario: Scenario) -> None:
    """A run goes on without the function that scores it."""
    code = _code_of(scenario)
    code = {key: each for key, each in code.items() if each != scenario.problem.scoring_code}
    for key, reference in code.items():
        if is_lost(reference):
            raise BadKey(
                key,
                "was given as a function in a script or notebook, and a record keeps only its "
                f"name. Give it again, as in dualcast.resume(folder, {key.split('.')[1]}=make).",
            )
    _check_code(code)


def _check_code(references: Mapping[str, str]) -> None:
    for key, reference in references.items():
        try:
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


def _with_latencies(scenario: Scenario, problem: Problem) -> Scenario:
    """The files' numbers go into the scenario, so that nodes and replays need no file."""
    faults = tuple(
        replace(fault, latencies=read_latencies(Path(fault.file), problem.names))
        if fault.file
        else fault
        for fault in scenario.faults
    )
    scenario = replace(scenario, faults=faults)
    if notes := latency_notes(scenario):
        problem.notes = [*problem.notes, *notes]
    return scenario

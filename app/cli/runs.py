"""The commands that take a scenario from start to end on this machine."""

from pathlib import Path
from typing import TYPE_CHECKING

from dualcast.cli.display import Display, aligned, finish, printable, say
from dualcast.cli.options import (
    KeysOption,
    ModbusOption,
    NoReportOption,
    OutOption,
    ProcessesOption,
    ResumeOption,
    ScenarioArgument,
    SetOption,
)
from dualcast.cli.watch import WatchOption, live_view
from dualcast.core.errors import InputError
from dualcast.core.outcome import Outcome

if TYPE_CHECKING:
    from dualcast.lab.prepare import Prepared, Reopened


def run(
    scenario: ScenarioArgument = "demo",
    assignments: SetOption = None,
    out: OutOption = None,
    keys: KeysOption = None,
    no_report: NoReportOption = False,
    resume: ResumeOption = None,
    modbus: ModbusOption = None,
    watch: WatchOption = False,
    processes: ProcessesOption = None,
) -> None:
    """Run a scenario on this machine, as real processes."""
    from dualcast.lab.local.launch import launch

    prepared = _to_run(scenario, assignments, out, resume, not no_report, "run")
    if not prepared:
        return
    nodes = len(prepared.problem.names)
    started = f"{nodes} node processes"
    if processes and processes < nodes:
        started = f"{nodes:,} nodes in {processes} process{'es' * (processes > 1)}"
    with live_view(watch) as show:
        with Display(f"Starting {started}; the record is in {{folder}}", show) as display:
            folder, outcome = launch(prepared, out, display, keys, modbus, processes)
        finish(folder, outcome, not no_report)


def simulate(
    scenario: ScenarioArgument = "demo",
    assignments: SetOption = None,
    out: OutOption = None,
    no_report: NoReportOption = False,
    resume: ResumeOption = None,
    watch: WatchOption = False,
) -> None:
    """Compute the same run in one process, with no sockets."""
    from dualcast.lab.simulated.simulate import simulate

    prepared = _to_run(scenario, assignments, out, resume, not no_report, "simulate")
    if not prepared:
        return
    with live_view(watch) as show:
        with Display("", show) as display:
            folder, outcome = simulate(prepared, out, display)
        finish(folder, outcome, not no_report)


def check(
    scenario: ScenarioArgument = "demo", assignments: SetOption = None, modbus: ModbusOption = None
) -> None:
    """Check a scenario and its files, and say what it would run.

    Your own plants and learner are loaded and made, but nothing is measured.
    With --modbus, each device is read once, and nothing is written.
    """
    from dualcast.lab.check import describe_scenario

    prepared = read_scenario(scenario, assignments)
    facts = describe_scenario(prepared)
    if modbus is not None:
        facts |= _read_devices(prepared, modbus)
    print(f"{printable(prepared.scenario.name)} is ready to run\n{aligned(facts)}")


def read_scenario(
    scenario: str, assignments: list[str] | None, local: bool = True, command: str = "run"
) -> "Prepared":
    from dualcast.core.scenario.loader import parse_overrides
    from dualcast.core.scenario.unused import unused_keys
    from dualcast.lab.prepare import prepare

    prepared = prepare(scenario, parse_overrides(assignments or ()), local)
    for note in [*prepared.problem.notes, *unused_keys(prepared.scenario, command)]:
        say(f"Note: {note}")
    return prepared


def read_record(
    folder: Path, assignments: list[str] | None, local: bool = True, restarted: bool = False
) -> "Reopened":
    """A `restarted` command is the one that began the run, so it may repeat what it said then."""
    from dualcast.core.record.reader import Record
    from dualcast.core.scenario.loader import parse_overrides
    from dualcast.core.scenario.syntax import normal_key
    from dualcast.lab.prepare import reopen, unkept

    overrides = {normal_key(k): value for k, value in parse_overrides(assignments or ()).items()}
    rounds = overrides.pop("rounds", None)
    if restarted:
        if overrides:
            say("Note: a resumed run keeps its scenario, whatever --set says of keys but rounds.")
        if isinstance(rounds, int) and rounds < Record(folder).scenario.rounds:
            rounds = None  # it has been lengthened since
    elif overrides:
        raise InputError(
            f"--set {next(iter(overrides))}: a resumed run keeps its scenario, or its earlier "
            "rounds would no longer replay. Only rounds can be set; for more, start a new run."
        )
    reopened = reopen(folder, rounds, local)
    if reopened.scenario.rounds > reopened.record.scenario.rounds:
        for note in reopened.problem.notes:
            if note not in reopened.record.problem.notes:
                say(f"Note: {note}")
    code = [each for each in reopened.code if local or each != reopened.scenario.problem.plant_code]
    if code and not reopened.complete:
        say(f"Note: resuming runs the code that the record names: {', '.join(code)}.")
    if reopened.stopped and reopened.earlier and not (reopened.complete or unkept(reopened.record)):
        say(f"Catching up on the {reopened.record.length:,} round(s) so far.")
    return reopened


def _read_devices(prepared: "Prepared", modbus: str) -> dict[str, str]:
    from dualcast.core.model.devices import open_devices
    from dualcast.lab.local.preflight import plants_for, unread

    survey, names = plants_for(prepared, open_devices(modbus)).survey(), prepared.problem.names
    found = sorted((survey.readings | survey.causes).items())
    facts = {f"node {node}": f"{names[node]}, {text}" for node, text in found}
    if survey.causes:
        print(aligned(facts), flush=True)
        raise InputError(unread(survey))
    return facts


def _to_run(
    scenario: str,
    assignments: list[str] | None,
    out: Path | None,
    resume: Path | None,
    report: bool,
    command: str,
) -> "Prepared | None":
    """None if no round is left, in which case the run's summary is printed."""
    from dualcast.core.scenario.unused import unused_keys

    if not resume:
        return read_scenario(scenario, assignments, command=command)
    if scenario != "demo" or (out and out.absolute() != resume.absolute()):
        raise InputError(
            f"--resume takes the scenario from {resume}, and writes there. "
            "Leave out SCENARIO and --out; to keep the shorter run, copy its folder first."
        )
    reopened = read_record(resume, assignments)
    if not reopened.complete:
        for note in unused_keys(reopened.scenario, command):
            say(f"Note: {note}")
        return reopened
    say(f"The run in {resume} has finished already. To lengthen it, add --set rounds=N.")
    finish(reopened.begin_record(), Outcome("finished"), report)
    return None

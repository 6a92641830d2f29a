"""The commands that take a scenario from start to end on this machine."""

from typing import TYPE_CHECKING

from dualcast.cli.options import KeysOption, NoReportOption, OutOption, ScenarioArgument, SetOption

if TYPE_CHECKING:
    from dualcast.lab.prepare import Prepared


def run(
    scenario: ScenarioArgument = "demo",
    assignments: SetOption = None,
    out: OutOption = None,
    keys: KeysOption = None,
    no_report: NoReportOption = False,
) -> None:
    """Run a scenario on this machine, one process a node."""
    from dualcast.cli.display import Display
    from dualcast.cli.ending import finish
    from dualcast.lab.local.launch import launch

    prepared = read_scenario(scenario, assignments)
    opening = f"Starting {len(prepared.problem.names)} node processes; the record is in {{folder}}"
    with Display(opening) as display:
        folder, outcome = launch(prepared, out, display, keys)
    finish(folder, outcome, not no_report)


def simulate(
    scenario: ScenarioArgument = "demo",
    assignments: SetOption = None,
    out: OutOption = None,
    no_report: NoReportOption = False,
) -> None:
    """Compute the same run in one process, with no sockets."""
    from dualcast.cli.display import Display
    from dualcast.cli.ending import finish
    from dualcast.lab.simulated.simulate import simulate

    prepared = read_scenario(scenario, assignments)
    with Display() as display:
        folder, outcome = simulate(prepared, out, display)
    finish(folder, outcome, not no_report)


def check(scenario: ScenarioArgument = "demo", assignments: SetOption = None) -> None:
    """Check a scenario and its files, and say what it would run.

    Your own plants and learner are loaded and made, but nothing is measured.
    """
    from dualcast.cli.display import aligned, printable
    from dualcast.lab.check import describe_scenario

    prepared = read_scenario(scenario, assignments)
    facts = describe_scenario(prepared)
    print(f"{printable(prepared.scenario.name)} is ready to run\n{aligned(facts)}")


def read_scenario(scenario: str, assignments: list[str] | None, local: bool = True) -> "Prepared":
    from dualcast.cli.display import say
    from dualcast.core.scenario.loader import parse_overrides
    from dualcast.lab.prepare import prepare

    prepared = prepare(scenario, parse_overrides(assignments or ()), local)
    for note in prepared.problem.notes:
        say(f"Note: {note}")
    for fault in prepared.scenario.faults:
        if (first := max(fault.start, fault.round)) > prepared.scenario.rounds:
            say(f"Note: the {fault.kind} fault begins in round {first}, after the run has ended.")
    return prepared

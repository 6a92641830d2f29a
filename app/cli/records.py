"""The commands that work on a run folder."""

from pathlib import Path
from typing import Annotated

import typer

from dualcast.cli.display import Display, finish, say
from dualcast.cli.options import FolderArgument, LearnerOption, NoReportOption, option
from dualcast.core.outcome import Outcome


def report(folder: FolderArgument) -> None:
    """Draw a run as one self-contained page, report.html."""
    from dualcast.lab.results.report import write_report
    from dualcast.lab.results.run import Run, score

    run = Run(folder)
    if not run.hindsight and not run.scenario.problem.scoring_code:  # only `score` runs users' code
        run = score(folder)
    print(write_report(run))


def export(
    folder: FolderArgument,
    out: Annotated[
        Path | None, option("--out", "Where to write; by default DIR/csv.", metavar="DIR")
    ] = None,
) -> None:
    """Write a run's decisions, measurements, rounds, events and flows as CSV."""
    from dualcast.lab.results.export import export
    from dualcast.lab.results.run import Run

    for path in export(Run(folder), out or folder / "csv", say):
        print(path)


def replay(folder: FolderArgument, learner: LearnerOption = None) -> None:
    """Recompute a run, and say whether it is identical."""
    from dualcast.lab.simulated.replay import replay

    with Display() as display:
        verdict = replay(folder, learner, display)
    if verdict.identical:
        print(
            f"The replay is identical to the record, bit for bit, in all {verdict.rounds} rounds."
        )
        return
    if verdict.other_release:
        print(verdict.detail)
        raise typer.Exit(2)
    where = "" if verdict.node is None else f", node {verdict.node}"
    print(f"The replay first differs in round {verdict.round}{where}: {verdict.detail}.")
    raise typer.Exit(1)


def score(folder: FolderArgument, no_report: NoReportOption = False) -> None:
    """Score a run that was interrupted, or is still going.

    This calls the function that the run's problem.optimum names, if it names one.
    """
    finish(folder, Outcome("finished"), not no_report)


def merge(
    folder: FolderArgument,
    records: Annotated[
        list[Path] | None,
        typer.Argument(help="The nodes' records, or folders of them, if they are not within DIR."),
    ] = None,
    no_report: NoReportOption = False,
) -> None:
    """Bring a private run's node records together, and score it.

    Like `score`, this calls the function that the run's problem.optimum names.
    """
    from dualcast.lab.results.merge import merge

    merge(folder, records or [])
    score(folder, no_report)

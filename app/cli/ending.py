"""How every command that ends a run scores it and prints its summary."""

from pathlib import Path

from dualcast.api import conclude
from dualcast.cli.display import aligned, printable, say
from dualcast.core.outcome import Outcome
from dualcast.lab.results import narrative
from dualcast.lab.results.run import Run


def finish(folder: Path, outcome: Outcome, report: bool) -> None:
    """Score a run that has ended and print its summary. Raises unless it finished."""
    result = conclude(folder, outcome, report)
    if result and outcome.status == "failed":
        say(f"The run failed after {result.rounds} round(s), which are recorded in {folder}.")
    elif result:
        print(_in_words(result, folder))
    outcome.check()


def _in_words(run: Run, folder: Path) -> str:
    facts = {finding.label: finding.line for finding in narrative.findings(run)}
    page = folder / "report.html"
    facts["report" if page.exists() else "folder"] = str(page if page.exists() else folder)
    warnings = map(printable, narrative.warnings(run))  # last, where the eye comes to rest
    return "\n".join([printable(narrative.heading(run)), aligned(facts), *warnings])

"""What a command says on stderr while it works, and the summary with which it ends a run."""

import sys
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from pathlib import Path

from dualcast.core.outcome import Event, Outcome, Watcher
from dualcast.core.progress import ProgressBar

MOST_EVENTS = 200


def printable(text: str) -> str:
    """Names come from users' files and from the network; they may not steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def say(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def aligned(facts: Mapping[str, str]) -> str:
    width = max(map(len, facts))
    return printable("\n".join(f"  {name:<{width}}  {text}" for name, text in facts.items()))


class Display(Watcher, AbstractContextManager["Display"]):
    def __init__(self, opening: str = "", then: Callable[[Path], None] | None = None) -> None:
        """`opening` is said once the run has a folder, which takes the place of {folder}."""
        self._opening, self._then = opening, then
        self._bar: ProgressBar | None = None
        self._events = 0

    def __exit__(self, *error: object) -> None:
        if self._bar:
            self._bar.close()

    def begin(self, folder: Path, rounds: int) -> None:
        if self._opening:
            say(self._opening.replace("{folder}", str(folder)))
        if self._then:
            self._then(folder)
        self._bar = ProgressBar(rounds)

    def progress(self, rounds: int, waiting: str) -> None:
        if self._bar:
            self._bar.show(rounds, printable(f"waiting for {waiting}") if waiting else "")

    def event(self, event: Event) -> None:
        self._events += 1
        if self._events <= MOST_EVENTS:
            say(f"round {event.round}: {event.text}")
        elif self._events == MOST_EVENTS + 1:
            say("Further events are in summary.json.")


def finish(folder: Path, outcome: Outcome, report: bool) -> None:
    """Score a run that has ended and print its summary. Raises unless it finished."""
    from dualcast.api import conclude
    from dualcast.lab.results import narrative

    run, page = conclude(folder, outcome, report), folder / "report.html"
    if run and outcome.status == "failed":
        say(f"The run failed after {run.rounds} round(s), which are recorded in {folder}.")
    elif run:
        facts = {finding.label: finding.line for finding in narrative.findings(run)}
        facts |= {"report": str(page)} if page.exists() else {"folder": str(folder)}
        warnings = map(printable, narrative.warnings(run))  # last, where the eye comes to rest
        print(printable(narrative.heading(run)), aligned(facts), *warnings, sep="\n")
    outcome.check()

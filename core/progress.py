"""Progress on stderr: a moving bar on a terminal, and a line now and then in a log."""

import sys
import time
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

# Seconds between the lines of a log.
STUDY_EVERY, ROUNDS_EVERY, NEW_REMARK_AFTER, SAME_REMARK_EVERY = 10.0, 5.0, 1.0, 30.0


class ProgressBar:
    """A study's has a label, and stays. A run's counts rounds, and gives way to the summary."""

    def __init__(self, total: int, label: str = "") -> None:
        self._total, self._label, self._done = total, label, 0
        self._logged_at, self._logged_remark = time.monotonic(), ""
        self._bar = _start(total, label) if label or sys.stderr.isatty() else None

    def advance(self, amount: int) -> None:
        self.show(self._done + amount)

    def show(self, done: int, remark: str = "") -> None:
        self._done = done
        if bar := self._bar:
            bar.update(bar.task_ids[0], completed=done, description=self._label or remark)
            live = not self._label or bar.console.is_terminal or bar.console.is_jupyter
            if not live and not bar.finished and self._line_is_due(STUDY_EVERY, remark):
                bar.console.print(bar.get_renderable())
            return
        every = SAME_REMARK_EVERY if remark == self._logged_remark else NEW_REMARK_AFTER
        if self._line_is_due(every if remark else ROUNDS_EVERY, remark):
            line = f"{done} of {self._total} rounds" + (f", {remark}" if remark else "")
            print(line, file=sys.stderr, flush=True)

    def close(self) -> None:
        if self._bar:
            self._bar.stop()

    def _line_is_due(self, every: float, remark: str) -> bool:
        if due := time.monotonic() - self._logged_at > every:
            self._logged_at, self._logged_remark = time.monotonic(), remark
        return due


def _start(total: int, label: str) -> "Progress":
    from rich import progress  # slow to import, and a run that writes to a log does without
    from rich.console import Console

    if label:
        columns = (*progress.Progress.get_default_columns(), progress.TimeElapsedColumn())
    else:
        columns = (
            progress.TextColumn("round"),
            progress.MofNCompleteColumn(),
            progress.BarColumn(),
            progress.TimeRemainingColumn(),
            progress.TextColumn("{task.description}", markup=False),
        )
    bar = progress.Progress(
        *columns, console=Console(stderr=True), transient=not label, redirect_stdout=False
    )
    bar.add_task(label, total=total)
    bar.start()
    return bar

"""A benchmark's processes: started together, measured together, and all ended."""

import contextlib
import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import psutil

from dualcast import InputError
from dualcast.core.record.reader import Record


def dualcast_run(
    scenario: str, folder: Path, settings: Mapping[str, Any], how: str = "run"
) -> list[Any]:
    sets = [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]
    return [sys.executable, "-m", "dualcast", how, scenario, "--out", folder, *sets]


def recorded(folder: str | Path) -> int:
    """The rounds in a run folder so far."""
    try:
        return Record(Path(folder)).length
    except InputError:
        return 0


class ProcessTree:
    def __init__(self, commands: Sequence[Sequence[Any]], log: Path) -> None:
        self._log, self.began = log, time.monotonic()
        environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
        with open(log, "wb") as output:
            streams = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": output}
            self.heads = [
                psutil.Popen(list(map(str, c)), env=environment, **streams) for c in commands
            ]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        members = self.members()
        for member in members:
            with contextlib.suppress(psutil.NoSuchProcess):
                member.kill()
        for head in self.heads:
            head.wait()

    def members(self) -> list[psutil.Process]:
        running = [head for head in self.heads if head.poll() is None]
        return [*running, *(child for head in running for child in head.children(recursive=True))]

    def memory(self) -> float:
        """The proportional set size of all, in MiB."""
        return sum(member.memory_full_info().pss for member in self.members()) / 2**20

    def wait_for(
        self, condition: Callable[[], Any], every: float = 0.02, most: float = 600
    ) -> None:
        give_up = time.monotonic() + most
        while not condition():
            if time.monotonic() > give_up or any(head.poll() for head in self.heads):
                raise SystemExit(f"A process failed or stalled:\n{self._log.read_text()[-2000:]}")
            time.sleep(every)

    def finish(self, most: float) -> int:
        return int(self.heads[0].wait(most))

"""The interpreters that dualcast starts."""

import os
import sys
from collections.abc import Mapping
from subprocess import PIPE, Popen
from typing import Any

Child = Popen[bytes]
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


def start_python(*arguments: str, marks: Mapping[str, str] = {}, **streams: Any) -> Child:
    """It finds modules where this process does, and has one thread unless the user says.

    Closing its input is the order to stop, which also happens if this process is killed. It has
    a session of its own, so that Ctrl-C is this process's to handle. `marks` are further variables.
    """
    path = os.pathsep.join(map(os.path.abspath, sys.path))
    variables = {**ONE_THREAD, **os.environ, "PYTHONPATH": path, **marks}
    command = [sys.executable, "-P", *arguments]
    return Popen(command, stdin=PIPE, env=variables, start_new_session=True, **streams)


def local_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1

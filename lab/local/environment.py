"""The environment of the interpreters that dualcast starts."""

import os
import sys

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


def child_environment() -> dict[str, str]:
    """A child finds modules where this process does, and has one thread unless the user says."""
    path = os.pathsep.join(map(os.path.abspath, sys.path))
    return {**ONE_THREAD, **os.environ, "PYTHONPATH": path}

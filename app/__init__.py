"""Distributed bandit online optimisation with coupled constraints, as real networked processes.

The names below load on first use, so that a node imports only what it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dualcast.api import load, replay, resume, run, simulate
    from dualcast.core.errors import DualcastError, InputError, RunError
    from dualcast.core.model.domains import Ball, Box
    from dualcast.core.model.problem import Reading
    from dualcast.lab.results.run import Run
    from dualcast.lab.study.compare.compare import compare
    from dualcast.lab.study.sweep.sweep import sweep
    from dualcast.node.learners.base import Learner
    from dualcast.node.learners.theorem import OnePoint, Steps, TwoPoint

__version__ = "0.1.0"
__all__ = [
    "Ball",
    "Box",
    "DualcastError",
    "InputError",
    "Learner",
    "OnePoint",
    "Reading",
    "Run",
    "RunError",
    "Steps",
    "TwoPoint",
    "compare",
    "load",
    "replay",
    "resume",
    "run",
    "simulate",
    "sweep",
]

_HOMES = {
    "api": ("load", "replay", "resume", "run", "simulate"),
    "core.model.domains": ("Ball", "Box"),
    "core.errors": ("DualcastError", "InputError", "RunError"),
    "core.model.problem": ("Reading",),
    "lab.results.run": ("Run",),
    "lab.study.compare.compare": ("compare",),
    "lab.study.sweep.sweep": ("sweep",),
    "node.learners.base": ("Learner",),
    "node.learners.theorem": ("OnePoint", "Steps", "TwoPoint"),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"dualcast.{home}"), name)
    raise AttributeError(f"module 'dualcast' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

"""The power flow that a scenario names."""

from importlib.util import find_spec

from dualcast.core.errors import InputError
from dualcast.problems.grid.flow.base import PowerFlow
from dualcast.problems.grid.flow.dc import DcFlow
from dualcast.problems.grid.lines.model import WiredGrid


def power_flow(wired: WiredGrid, memory: int = 0) -> PowerFlow:
    """One that is slow to solve may use so many bytes to remember rounds."""
    if not wired.grid.settings.is_ac:
        return DcFlow(wired)
    require_solver()
    from dualcast.problems.grid.flow.ac import AcFlow

    return AcFlow(wired, memory)


def require_solver() -> None:
    if not find_spec("lightsim2grid"):
        raise InputError(
            'problem.flow = "ac" needs lightsim2grid, which is not installed. '
            "Run pip install '.[ac]' in the project folder."
        )

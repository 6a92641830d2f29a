"""Times when the fleet stood still, although it had a period to keep."""

from dualcast.core.analysis.concerns import Concern
from dualcast.lab.results.arrays import RunArrays


def stalls(run: RunArrays) -> Concern | None:
    if not (rounds := [event.round for event in run.events if event.kind == "stall"]):
        return None
    often = f", and {len(rounds) - 1:,} more time(s)" * (len(rounds) > 1)
    return Concern(
        "stall",
        f"The fleet stood still for many periods before round {rounds[0]:,}{often}. The plants "
        "kept their decisions meanwhile, and all later rounds were played late. Look for a process "
        "that was stopped, a slow plant or a full disk.",
    )

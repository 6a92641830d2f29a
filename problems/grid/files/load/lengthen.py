"""The data of a recorded grid, with the steps of load and weather that a longer run reaches."""

import numpy as np

from dualcast.core.errors import InputError
from dualcast.core.model.problem import Data
from dualcast.core.scenario.schema import Scenario
from dualcast.problems.grid.files.assemble import assemble
from dualcast.problems.grid.model.generators import Generators
from dualcast.problems.grid.model.system import PowerSystem

SERIES = ("load", "availability")


def lengthen(grid: PowerSystem, data: Data, scenario: Scenario) -> Data:
    """The record holds only the steps that its run reached, so the files are read again."""
    if not grid.settings.has_series:
        return data | {"notes": []}
    try:
        read = assemble(scenario, grid.first_steps)
    except InputError as error:
        raise InputError(f"A longer run needs the scenario's files again. {error}") from None
    steps = len(grid.load)
    pairs = [(read[key], data[key]) for key in ("names", "variable", *Generators._fields)]
    pairs += [(read[key][:steps], data[key][: len(read[key])]) for key in SERIES]
    longer = {key: read[key] for key in SERIES}
    if network := data.get("network"):
        levels = read["network"]["levels"] if read["network"] else np.empty(0)
        pairs.append((levels[:steps], network["levels"][: len(levels)] if len(levels) else None))
        longer["network"] = network | {"levels": levels}
    outran = grid.rounds > (steps - 1) * grid.rounds_per_step + 1  # so the last values held
    if (outran and len(read["load"]) > steps) or not all(np.array_equal(*pair) for pair in pairs):
        raise InputError(
            "The files of the units, the load or the availability have changed since the run "
            "began. Put them back as they were. Rows may be added beyond its last round."
        )
    if len(read["load"]) < steps:  # the run was planned longer once
        longer = {}
    return data | longer | {"first_steps": grid.first_steps, "notes": read["notes"]}

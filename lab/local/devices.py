"""A look at a run's devices, before any process is started."""

import time
from collections.abc import Callable

from dualcast.core.errors import InputError, name_nodes
from dualcast.core.model.devices import DevicePlants, Devices, Survey
from dualcast.lab.prepare import Prepared
from dualcast.node.learners import learner_class
from dualcast.node.round.batch import samples_of

LONGEST_WAIT, PAUSE = 10.0, 0.2  # seconds, for an emulator that was started along with the run
MOST_NAMED = 5


def plants_for(prepared: Prepared, devices: Devices) -> DevicePlants:
    plants = devices.plants_of_all(prepared.scenario, prepared.problem)
    if not (settings := prepared.scenario.learner).is_own:
        samples_of(learner_class(settings), settings, plants.allowed_samples, 0)
    return plants


def await_devices(plants: DevicePlants, patience: float, say: Callable[[str], None]) -> None:
    """A run may start without some of its devices, but not without all."""
    give_up, survey = time.monotonic() + (seconds := min(patience, LONGEST_WAIT)), plants.survey()
    if _none_there(survey):
        say(f"Waiting up to {seconds:g} s, as {next(iter(survey.causes.values()))}.")
    while _none_there(survey) and time.monotonic() < give_up:
        time.sleep(PAUSE)
        survey = plants.survey()
    if not survey.readings:
        raise InputError(unread(survey))


def unread(survey: Survey) -> str:
    causes = list(survey.causes.items())[:MOST_NAMED]
    mend = "Start the devices or `dualcast emulate`, and check" if survey.absent else "Check"
    return "\n".join(
        [
            f"There is no reading from {name_nodes(survey.causes)}:",
            *(f"  node {node}: {cause}" for node, cause in causes),
            f"{mend} what --modbus names.",
        ]
    )


def _none_there(survey: Survey) -> bool:
    return not survey.readings and len(survey.absent) == len(survey.causes)

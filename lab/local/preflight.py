"""Before any process is started: the keys of a local run, and a look at its devices."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path

from dualcast.core.errors import InputError, name_nodes
from dualcast.core.model.devices import DevicePlants, Devices, Survey
from dualcast.core.transport.keys import Keys, held_by, load_keys, load_node_keys, role_of
from dualcast.lab.prepare import Prepared
from dualcast.node.learners import learner_class
from dualcast.node.round.batch import samples_of

LONGEST_WAIT, PAUSE = 10.0, 0.2  # seconds, for an emulator that was started along with the run
MOST_NAMED = 5


def keys_of_run(folder: Path, shares: Sequence[Sequence[int]]) -> dict[str, Keys]:
    """By process. One of several nodes with no key in the folder gets one for this run."""
    found = {role: load_keys(folder, role) for role in ("broker", "topology")}
    shards = [held_by(role) for role in found["broker"].of_nodes(shares[-1][-1] + 1)]
    for nodes in shares:
        if len(nodes) == 1 or any(shard.issuperset(nodes) for shard in shards):
            found[role_of(nodes)] = load_node_keys(folder, nodes)
        else:
            found["broker"], found[role_of(nodes)] = found["broker"].with_role(role_of(nodes))
    return found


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

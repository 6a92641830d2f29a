"""A simulation taken to the end of an earlier record, whichever engine made that."""

from dualcast.core.errors import InputError
from dualcast.core.outcome import Event
from dualcast.core.packing import pack
from dualcast.core.record.layout import Layout
from dualcast.core.record.reader import Record
from dualcast.lab.simulated.network import VirtualNetwork
from dualcast.lab.simulated.plants import AllPlants
from dualcast.lab.simulated.rerun import Rerun, afresh, rounds_that_matter
from dualcast.lab.simulated.rounds import WholeFleet
from dualcast.node.learners.base import Learner


def catch_up(
    record: Record,
    layout: Layout,
    learner: type[Learner],
    plants: AllPlants,
    network: VirtualNetwork,
) -> WholeFleet:
    """Bring the plants and the network there too. `layout` is what the plants would now begin."""
    if any(played.entries is None for played in rounds_that_matter(record)):
        raise InputError(
            f"The nodes keep the run in {record.folder} private. Carry it on with `dualcast run "
            "--resume`, or first run `dualcast merge` on its folder."
        )
    _check_fit(record, layout)
    rerun, t = Rerun(record, learner, plants), record.length + 1
    rounds = rerun.through(rounds_that_matter(record))
    differing = next((each.t for each in rounds if not rerun.agrees(each)), 0)
    for played in record.rounds():
        network.recall(played, rerun.plan(played))
    network.events.append(Event(t, "resumed", None, "the simulation resumes from its record"))
    if differing:
        network.events.append(Event(t, "afresh", None, afresh(record, learner, differing)))
    network.carry_on(afresh=bool(differing))
    rerun.fleet.inbox.take_counts()
    return rerun.fleet


def _check_fit(record: Record, now: Layout) -> None:
    before = record.layout
    assert before
    for node in range(len(before.domains)):
        same = pack([now.domains[node], now.bounds[node]]) == pack(
            [before.domains[node], before.bounds[node]]
        )
        if not same or (now.all_senses, now.samples[node]) != (
            before.all_senses,
            before.samples[node],
        ):
            raise InputError(
                f"Node {node} has another domain, constraints or number of measurements than the "
                f"run in {record.folder} began with. Put its plant and learner back as they were."
            )

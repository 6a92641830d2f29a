"""A crew's state, node by node, in the forms of `Rounds.standing`. So any grouping can resume."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from dualcast.core.model.plan import link_keys
from dualcast.core.model.problem import Data
from dualcast.core.protocol.messages import CrewRelease
from dualcast.core.record.history import Lived
from dualcast.node.backlog import Stale, Waiting
from dualcast.node.consensus.links import Heard, Links
from dualcast.node.crew.inbox import Slots
from dualcast.node.crew.rounds import CrewRounds

Placed = Sequence[tuple[int, Waiting]]  # each with its receiver's row


def standings(rounds: CrewRounds) -> Iterator[tuple[int, Lived, Data]]:
    """After `arrival`: what each playing node keeps in its private record."""
    backlogs, stale = defaultdict(list), defaultdict(list)
    for sent, slots in rounds.inbox.backlog.items():
        for row, waiting in _listed(sent, slots):
            backlogs[row].append(waiting)
    for links, payloads, ages in rounds.stale:
        for k, row in enumerate(links.rows.tolist()):
            weight = float(links.weights[k, 0])
            stale[row].append(
                Stale(int(links.peers[k]), int(ages[k]), weight, payloads[k].tobytes())
            )
    slots = rounds.inbox.slots or rounds.slots
    came = slots.came & rounds.timely & (not rounds.relayed)
    for group, entries in rounds.entries.items():
        for row, entry in zip(
            group.rows[group.active].tolist(), entries[group.active], strict=True
        ):
            own = range(*slots.links.rows.searchsorted([row, row + 1]))
            inward = slots.links.part(np.array(own, dtype=np.int64))
            sources = dict(zip(own, inward.peers.tolist(), strict=True))
            standing = {
                "mixer": rounds.mixer.state(row),
                "backlog": backlogs[row],
                "inward": (inward.peers.tobytes(), inward.weights.tobytes()),
                "came": [(sources[k], slots.payloads[k].tobytes()) for k in own if came[k]],
                "slow": [(sources[k], int(slots.ages[k])) for k in own if slots.ages[k]],
                "stale": stale[row],
                "sizes": (rounds.split, slots.payloads.shape[1]),
            }
            yield int(rounds.nodes[row]), _lived(rounds, row, entry.tobytes()), standing


def take_up(rounds: CrewRounds, by_node: Mapping[int, Data], release: CrewRelease) -> None:
    """In place of `finish`, for a crew whose learners have caught up on a run that had stopped."""
    rounds.t = release.t - 1
    rows = {int(rounds.row_of[node]): by_node[node] for node in sorted(by_node)}
    mixed = {row: each for row, each in rows.items() if "mixed" in each}
    unmixed = {row: each for row, each in rows.items() if row not in mixed}
    first = next(iter(rows.values()))["mixer"]["rows"]
    split, width = len(first[2]), len(first[2]) + len(first[3])
    waiting = defaultdict(list)
    for row, standing in rows.items():
        for each in standing["backlog"]:
            waiting[each[0]].append((row, Waiting(*each)))
    rounds.inbox.backlog = {t: _slots(rounds, waiting[t], width) for t in sorted(waiting)}
    if unmixed:
        rounds.split = split
        _mix(rounds, unmixed, width, release)
    else:
        rounds.mixed, rounds.ages = np.zeros((len(rounds.nodes), width - 1)), None
    if mixed:
        rounds.mixer.restore({row: each["mixer"] for row, each in mixed.items()})
    for row, standing in mixed.items():
        rounds.mixed[row] = np.frombuffer(standing["mixed"])
        if standing["age"] is not None:
            rounds.ages = np.zeros((len(rounds.nodes), 1)) if rounds.ages is None else rounds.ages
            rounds.ages[row] = standing["age"]


def _mix(rounds: CrewRounds, rows: Mapping[int, Data], width: int, release: CrewRelease) -> None:
    rounds.mixer.restore({row: each["mixer"] for row, each in rows.items()})
    current, stale = [], []
    for row, standing in rows.items():
        came, slow = dict(standing["came"]), dict(standing["slow"])
        sources = np.frombuffer(standing["inward"][0], np.int64).tolist()
        for source, weight in zip(sources, np.frombuffer(standing["inward"][1]), strict=True):
            current.append((row, Waiting(0, source, weight, slow.get(source, 0), came.get(source))))
        for source, age, weight, payload in standing["stale"]:
            stale.append((row, Waiting(0, source, weight, age, payload)))
    slots, used = _slots(rounds, current, width), _slots(rounds, stale, width)
    rounds.timely, rounds.slots = slots.ages == 0, slots
    rounds.stale = [Heard(used.links, used.payloads, used.ages)] * bool(stale)
    if rounds.relayed:
        rounds.inbox.open(rounds.t, slots, rounds.timely)
    rounds.finish(release)


def _lived(rounds: CrewRounds, row: int, entry: bytes) -> Lived:
    if rounds.since[row] == rounds.t:
        return Lived(rounds.t, rounds.share, entry, None, None)
    age = None if rounds.ages is None else float(rounds.ages[row, 0])
    return Lived(rounds.t, rounds.share, entry, rounds.mixed[row].tobytes(), age)


def _listed(sent: int, slots: Slots) -> Iterator[tuple[int, Waiting]]:
    for k, (row, source, weights) in enumerate(
        zip(*(x.tolist() for x in slots.links), strict=True)
    ):
        payload = slots.payloads[k].tobytes() if slots.came[k] else None
        yield row, Waiting(sent, source, weights[0], int(slots.ages[k]), payload)


def _slots(rounds: CrewRounds, placed: Placed, width: int) -> Slots:
    placed = sorted(placed, key=lambda each: (each[0], each[1].source))
    whole = np.array([(row, each.source, each.age) for row, each in placed], dtype=np.int64)
    rows, sources, ages = whole.reshape(-1, 3).T
    links = Links(rows, sources, np.array([each.weight for _, each in placed]).reshape(-1, 1))
    slots = Slots.empty(links, link_keys(sources, rounds.nodes[rows]), width, ages)
    for k, (_, each) in enumerate(placed):
        if each.payload:
            slots.payloads[k], slots.came[k] = np.frombuffer(each.payload), True
    return slots

"""All but the learner that each node needs to go on after a round, in any other batch.

A checkpoint is plain data, and part of a private record's format:

mixer     as `Mixer.state` gives it
sizes     the length of a payload's common part, and of the whole
inward    the sources and weights of the round's messages that may count, as bytes
came      (source, payload) of those that have come
slow      (source, age) of those that a fault makes late
backlog   (round sent, source, weight, age, payload or None) of the messages that wait
stale     (source, age, weight, payload) of the earlier messages that the round uses
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from dualcast.core.model.faults import Fates
from dualcast.core.model.plan import link_ends, link_keys
from dualcast.core.model.problem import Data
from dualcast.core.record.history import PastRound
from dualcast.node.consensus.links import Links
from dualcast.node.round.edges import Edges
from dualcast.node.round.fleet import Fleet
from dualcast.node.round.inbox import Backlog


def checkpoints(fleet: Fleet) -> dict[int, Data]:
    """After `close`, for each playing node."""
    inbox, (missed, held, _, used, waiting) = fleet.inbox, fleet.verdict
    lists: dict[int, dict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))
    for k, (row, source, (weight,)) in enumerate(_listed(*fleet.edges.inward)):
        if missed is None or not missed[k] or (held is not None and held[k]):
            lists[row]["inward"].append((source, weight))
            if inbox.payloads is not None and (inbox.came is None or inbox.came[k]):
                lists[row]["came"].append((source, inbox.payloads[k].tobytes()))
            if inbox.fates and inbox.fates.age[k]:
                lists[row]["slow"].append((source, int(inbox.fates.age[k])))
    if inbox.backlog and waiting is not None:
        for row, sent, source, weight, age, payload in _rows(inbox.backlog.part(waiting)):
            lists[row]["backlog"].append((sent, source, weight, age, payload))
    for row, sent, source, weight, _, payload in _rows(used) if used else ():
        lists[row]["stale"].append((source, fleet.t - sent, weight, payload))
    found = {}
    for row in np.flatnonzero(fleet.playing).tolist():
        own, mixer = lists[row], fleet.mixer.state(row)
        inward = np.array(own["inward"]).reshape(-1, 2)
        found[int(fleet.nodes[row])] = {
            "mixer": mixer,
            "sizes": (len(mixer["rows"][2]), sum(map(len, mixer["rows"][2:]))),
            "inward": (inward[:, 0].astype(np.int64).tobytes(), inward[:, 1].tobytes()),
            **{name: own[name] for name in ("came", "slow", "backlog", "stale")},
        }
    return found


def past_round(fleet: Fleet, node: int, share: float, entry: bytes, received: bytes) -> PastRound:
    """The round under way, as a node needs it to catch up."""
    if fleet.since[row := fleet.row_of[node]] == fleet.t:
        return PastRound(fleet.t, share, entry, None, None, received)
    age = None if fleet.ages is None else float(fleet.ages[row, 0])
    return PastRound(fleet.t, share, entry, fleet.mixed[row].tobytes(), age, received)


def restore(fleet: Fleet, t: int, by_node: Mapping[int, Data], promised: bool) -> None:
    """Bring a fleet, whose learners have caught up, to just after round t's `close`."""
    current, earlier = [], []
    for node, checkpoint in sorted(by_node.items()):
        came, slow = dict(checkpoint["came"]), dict(checkpoint["slow"])
        waiting = [(sent, node, *rest) for sent, *rest in checkpoint["backlog"]]
        waiting += [(t - age, node, i, w, age, data) for i, age, w, data in checkpoint["stale"]]
        held = {source for sent, _, source, *_ in waiting if sent == t}  # in older records
        earlier += waiting
        sources = np.frombuffer(checkpoint["inward"][0], np.int64).tolist()
        for source, weight in zip(sources, np.frombuffer(checkpoint["inward"][1]), strict=True):
            if source not in held:
                current.append((t, node, source, weight, slow.get(source, 0), came.get(source)))
    width, inbox = checkpoint["sizes"][1], fleet.inbox
    now = _places(fleet, current, width)
    links, never = now.heard(t).links, np.zeros(len(current), dtype=np.bool_)
    fleet.t, fleet.edges = t, Edges(links.part(never.nonzero()[0]), links, now.keys)
    fleet.mixer.restore({int(fleet.row_of[i]): by_node[i]["mixer"] for i in sorted(by_node)})
    inbox.open(t, fleet.edges, width, Fates(never, never, never, now.due - t))
    inbox.payloads, inbox.came = now.payloads, now.came
    inbox.backlog = _places(fleet, earlier, width) if earlier else None
    fleet.close(promised)


def _listed(*arrays: Any) -> "zip[tuple[Any, ...]]":
    return zip(*(each.tolist() for each in arrays), strict=True)


def _rows(backlog: Backlog) -> list[tuple[Any, ...]]:
    rows, keys, weights, sent, due, came, payloads = backlog
    packed = [each.tobytes() if here else None for each, here in zip(payloads, came, strict=True)]
    listed = _listed(rows, sent, link_ends(keys)[0], weights[:, 0], due - sent)
    return [(*each, data) for each, data in zip(listed, packed, strict=True)]


def _places(fleet: Fleet, messages: list[tuple[Any, ...]], width: int) -> Backlog:
    """From the round sent, target, source, weight, age and payload of each."""
    messages = sorted(messages, key=lambda each: each[:3])
    numbers = np.array([each[:5] for each in messages]).reshape(-1, 5)
    sent, targets, sources, _, ages = numbers.astype(np.int64).T
    links = Links(fleet.row_of[targets], sources, numbers[:, 3:4].copy())
    came = np.array([bool(each[5]) for each in messages], dtype=np.bool_)
    packed = bytearray().join([each[5] or bytes(8 * width) for each in messages])
    payloads = np.frombuffer(packed).reshape(-1, width)
    keys = link_keys(sources, targets)
    return Backlog(links.rows, keys, links.weights, sent, sent + ages, came, payloads)

"""Every message of the protocol. docs/protocol.md says who sends which, and when.

Numbers that are sent each round travel as raw little-endian bytes: float64, or int64 for ids.
"""

from typing import Any, NamedTuple

VERSION = 2
ECHO = b"+"  # follows a node's token in that of its echo socket


class Stop(NamedTuple):
    """The run is over, or the receiver is refused. Its form is the same in every version."""

    status: str  # "finished", "interrupted", "failed" or "refused"
    text: str


class Hello(NamedTuple):
    node: int
    again: bool = False  # its process has the scenario and the keys already


class Welcome(NamedTuple):
    run: bytes
    scenario: dict[str, Any]
    nodes: int
    brief: dict[str, Any]
    node_keys: dict[str, str]  # the nodes' public keys, by role; empty without encryption
    past: int = 0  # in a run that had stopped: the round up to which the node is to catch up
    kept: bool = False  # that past is in the node's private record, and not with the broker
    extended: bool = True  # False if the record has no room for extended entries
    founding: bool = False  # its process held no seat before this one


class Ready(NamedTuple):
    """The node's plant is made, and it listens at `address` ("" on the relay route)."""

    address: str
    domain: dict[str, Any]
    senses: tuple[str, ...]
    bound: float | None
    measurements: int
    tracked: int
    extended: bool
    caught_up: int = 0  # the round from which its learner can go on; 0 if it must begin afresh
    external: bool = False  # whether its plant is a device


class Release(NamedTuple):
    """Finish round t − 1, then play round t. Round t − 1 − lookahead is recorded."""

    t: int
    share: float
    links: tuple[bytes, ...] | None  # in-peers, in-weights, out-peers, out-weights; None: as before
    delivered: bytes  # relay: the payloads of round t − 1 that come at all, in order of sender
    unheard: tuple[int, ...]  # senders whose message of round t − 1 does not count
    left: tuple[int, ...]
    addresses: dict[str, str] | None  # by node id, where they are new to the receiver
    suspects: tuple[int, ...]  # peers that did not get the receiver's last message
    fallen: tuple[int, ...] = ()  # members that did not finish round t − 1
    received: bytes = b""  # the environment's value for the receiver's plant, packed


class Dual(NamedTuple):
    run: bytes
    source: int
    t: int
    payload: bytes
    target: int = -1


class Arrive(NamedTuple):
    t: int
    entry: bytes  # empty with private = true
    tape: bytes
    missed: tuple[int, ...]
    late: int
    dropped: int
    common: bytes  # relay: the part of the payload that all neighbours get
    totals: bytes  # relay: the part for each out-link
    stale: tuple[int, ...] = ()  # the source, then the age, of each earlier message used
    heard: bytes = b""  # lookahead: the payloads that came in time, by source; then the stale


class Beat(NamedTuple):
    """A sign of life. The broker's says what the run is waiting for."""

    text: str


class Rejoin(NamedTuple):
    """The broker does not know the sender, or no longer. It must introduce itself afresh."""


class Crash(NamedTuple):
    """The scenario kills the receiver now."""


class Unreachable(NamedTuple):
    peer: int
    cause: str


class Fail(NamedTuple):
    text: str
    bad_input: bool


class Bye(NamedTuple):
    """The sender is leaving."""

    nodes: tuple[int, ...] = ()  # that its process was started for


class Offer(NamedTuple):
    """A topology service introduces itself."""


class Graphs(NamedTuple):
    """All that a topology service needs to know."""

    settings: dict[str, Any]
    seed: int
    listed: tuple[dict[str, Any], ...]
    heartbeat: float
    patience: float


class Ask(NamedTuple):
    members: bytes  # one byte a node
    first: int


class Plans(NamedTuple):
    """Round first + k has the plan with index order[k]."""

    members: bytes
    first: int
    order: tuple[int, ...]
    sources: tuple[bytes, ...]
    targets: tuple[bytes, ...]
    weights: tuple[bytes, ...]


class Query(NamedTuple):
    """Asks for a Status."""


class Status(NamedTuple):
    state: dict[str, Any]


class Busy(NamedTuple):
    """The sender's plant has taken longer than `skip_after`, or its device is down."""

    t: int
    down: str = ""  # why the device is


class Down(NamedTuple):
    """Members have been dropped, so nobody need wait for them."""

    nodes: tuple[int, ...]
    until: int  # the last round that was released with them


class Recall(NamedTuple):
    """Asks for a piece of the sender's past."""

    piece: int


class Past(NamedTuple):
    piece: int
    packed: bytes  # a `Piece`; empty if the broker has no such piece


class Bundled(NamedTuple):
    """Between the broker and a crew: the messages of single nodes, but for those of a round."""

    nodes: tuple[int, ...]
    lives: tuple[int, ...]
    frames: tuple[bytes, ...]


class CrewRelease(NamedTuple):
    """A `Release` for all the members in one process."""

    t: int
    share: float
    entering: tuple[int, ...]  # the id, then the life, of each node whose first round this is
    links: tuple[bytes, ...] | None  # sources, targets and weights of the edges that touch it
    delivered: tuple[bytes, ...]  # relay: keys and payloads, as in `Duals`
    left: tuple[int, ...]
    addresses: dict[str, str] | None
    suspects: tuple[int, ...]
    fallen: tuple[int, ...]
    received: dict[str, bytes]  # by node id


class Duals(NamedTuple):
    """All of a crew's messages for one process. With none, it asks that one to wait."""

    run: bytes
    t: int
    keys: bytes  # of the links; see `link_keys`
    payloads: bytes


class CrewArrive(NamedTuple):
    """An `Arrive` for the nodes of a crew that have played the round."""

    t: int
    nodes: bytes
    entries: bytes  # in that order, as is `common`
    tapes: dict[str, bytes]
    missed: bytes  # keys
    late: int
    dropped: int
    common: bytes
    totals: bytes  # in the plan's order
    stale: bytes  # source, target and age
    heard: bytes  # those in time by key; then the stale


class Working(NamedTuple):
    """A crew's sign of life."""

    nodes: tuple[int, ...]  # whose plants it waits for


Message = (
    Stop
    | Hello
    | Welcome
    | Ready
    | Release
    | Dual
    | Arrive
    | Beat
    | Rejoin
    | Crash
    | Unreachable
    | Fail
    | Bye
    | Offer
    | Graphs
    | Ask
    | Plans
    | Query
    | Status
    | Busy
    | Down
    | Recall
    | Past
    | Bundled
    | CrewRelease
    | Duals
    | CrewArrive
    | Working
)

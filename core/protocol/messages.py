"""Every message of the protocol. docs/protocol.md says who sends which, and when.

Numbers that are sent each round travel as raw little-endian bytes: float64, or int64 for ids.
"""

from typing import Any, NamedTuple

VERSION = 3
ECHO = b"+"  # follows a process's token in that of its echo socket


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
    founding: bool = False  # its process held no lease before this one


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
    entering: tuple[int, ...]  # the id and incarnation of each node whose first round this is
    links: tuple[bytes, ...] | None  # in-keys, in-weights, out-keys, out-weights; None: as before
    delivered: tuple[bytes, ...]  # relay: the keys and payloads of round t − 1
    left: tuple[int, ...]
    addresses: dict[str, str] | None  # by node id, where they are new to the receiver
    suspects: tuple[int, ...]  # peers that did not get the receiver's last message
    fallen: tuple[int, ...]  # members that did not finish round t − 1
    received: dict[str, bytes]  # by node id: the environment's value for its plant, packed


class Duals(NamedTuple):
    """All of one process's messages for another. With none, it asks that one to wait."""

    run: bytes
    t: int
    keys: bytes  # of the links; see `link_keys`
    payloads: bytes
    to: str = ""  # the receiver's address, if the broker is to pass it on


class Arrive(NamedTuple):
    """The round, as these nodes of the sender have played it."""

    t: int
    nodes: bytes = b""
    entries: bytes = b""  # in that order; empty with private = true
    tapes: dict[str, bytes] = {}  # noqa: RUF012 - by node id, and never changed
    late: int = 0
    dropped: int = 0
    missed: bytes = b""  # the keys of the messages that do not count in this round
    absent: bytes = b""  # of those that did not come, whatever the faults say
    stale: bytes = b""  # the source, target and age of each earlier message used
    sent: bytes = b""  # relay: a payload for each out-key of the Release
    heard: tuple[bytes, ...] = ()  # lookahead: the keys, ages and payloads of all that was used


class Beat(NamedTuple):
    """The broker's or the topology service's sign of life. It says what the run waits for."""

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
    """Between the broker and a process: the messages of single nodes, outside their rounds."""

    nodes: tuple[int, ...]
    incarnations: tuple[int, ...]
    frames: tuple[bytes, ...]


class Working(NamedTuple):
    """A node process's sign of life."""

    nodes: tuple[int, ...]  # whose plants it waits for


Message = (
    Stop
    | Hello
    | Welcome
    | Ready
    | Release
    | Duals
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
    | Working
)

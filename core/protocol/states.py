"""Every state of the protocol, and every transition.

There are four tables: a node process's, and the broker's for the run, for each client and for the
barrier. A row says what one state does on each trigger, which is a kind of message or a
cue. `Go(do, to)` enters the state `to`, then calls the method `_<do>` of the table's owner. Where
the next state depends on what a message holds, its method looks and gives a cue; only a table
changes a state. A message that a row does not name goes to its OTHER_MESSAGE. All else is ignored.

A node's table is for the broker's messages. Duals, the bulk of the traffic, go straight to its
inbox in any state, and reach the table as the cue COLLECTED.

The diagrams in docs/protocol.md are drawn from these tables.
"""

from enum import StrEnum, auto

from dualcast.core.protocol import messages as wire
from dualcast.core.protocol.machine import IGNORE, OTHER_MESSAGE, Transitions, Trigger
from dualcast.core.protocol.machine import Transition as Go

Row = dict[Trigger, Go]


class NodeState(StrEnum):
    """Of the round that a process's playing nodes share. The others are on their way in."""

    READY = auto()  # none is playing
    MEASURING = auto()  # says Working; Busy after `skip_after`
    COLLECTING = auto()  # awaits its neighbours' Duals, and says Working
    ARRIVED = auto()  # repeats Arrive
    FAILING = auto()  # repeats Fail
    GONE = auto()


class NodeCue(StrEnum):
    OTHER_RUN = auto()
    RELEASED = auto()  # into the round that is to be played next
    MEASURED = auto()
    COLLECTED = auto()  # no Duals are awaited, or the deadline is up
    EMPTIED = auto()  # none of the nodes is playing any more
    ERROR = auto()
    TIMEOUT = auto()
    INTERRUPTED = auto()


_LIVE: Row = {
    wire.Beat: Go("say_awaited"),
    wire.Bundled: Go("take_bundle"),
    wire.Down: Go("excuse"),
    wire.Duals: Go("take_duals"),
    wire.Rejoin: Go("rejoin", NodeState.READY),
    wire.Stop: Go("leave_as_told", NodeState.GONE),
    OTHER_MESSAGE: Go("count_dropped"),
    NodeCue.INTERRUPTED: Go("leave", NodeState.GONE),
    NodeCue.OTHER_RUN: Go("leave", NodeState.GONE),
    NodeCue.ERROR: Go("tell_failure", NodeState.FAILING),
}
_PLAYING: Row = {
    **_LIVE,
    wire.Release: Go("take_release"),
    NodeCue.EMPTIED: Go("fall_idle", NodeState.READY),
}
_BEGIN: Row = {NodeCue.RELEASED: Go("begin_round", NodeState.MEASURING)}
NODE: Transitions[NodeState] = {
    NodeState.READY: _LIVE | _BEGIN | {wire.Release: Go("take_first_release")},
    NodeState.MEASURING: _PLAYING | {NodeCue.MEASURED: Go("tell_neighbours", NodeState.COLLECTING)},
    NodeState.COLLECTING: _PLAYING | {NodeCue.COLLECTED: Go("arrive", NodeState.ARRIVED)},
    NodeState.ARRIVED: _PLAYING | _BEGIN,
    NodeState.FAILING: {
        wire.Stop: Go("leave_failed", NodeState.GONE),
        wire.Rejoin: Go("leave_failed", NodeState.GONE),
        NodeCue.TIMEOUT: Go("leave_failed", NodeState.GONE),
        NodeCue.INTERRUPTED: Go("leave", NodeState.GONE),
    },
    NodeState.GONE: {},
}


class RunState(StrEnum):
    RUNNING = auto()
    PARTING = auto()  # repeats Stop to those who have not said Bye
    DONE = auto()  # the process may end


class RunCue(StrEnum):
    TICK = auto()
    WATCH = auto()  # a tick at which it is time to look at who is silent
    ENDED = auto()
    ALL_LEFT = auto()
    TIMEOUT = auto()


_OVER: Row = {
    wire.Query: Go("tell_status"),
    wire.Bye: Go("let_go"),
    wire.Stop: IGNORE,
    OTHER_MESSAGE: Go("answer_with_stop"),
    RunCue.WATCH: Go("say_farewell"),
}
RUN: Transitions[RunState] = {
    RunState.RUNNING: {
        wire.Query: Go("tell_status"),
        OTHER_MESSAGE: Go("serve"),  # by the table CLIENT
        RunCue.TICK: Go("advance"),
        RunCue.WATCH: Go("keep_watch"),
        RunCue.ENDED: Go("stop_all", RunState.PARTING),
    },
    RunState.PARTING: {
        **_OVER,
        RunCue.ALL_LEFT: Go(to=RunState.DONE),
        RunCue.TIMEOUT: Go(to=RunState.DONE),
    },
    RunState.DONE: _OVER,
}


class ClientState(StrEnum):
    """A node's is kept in its lease. The others follow from the sender's token and key."""

    STRANGER = auto()
    REGISTERED = auto()  # holds a node id, and makes its plant
    ADMITTED = auto()  # may be made a member
    PROCESS = auto()  # holds leases, and plays the rounds for all of them
    TOPOLOGY = auto()
    ECHO = auto()  # a process's second socket


class ClientCue(StrEnum):
    ID_GRANTED = auto()
    PLANT_FITS = auto()
    RESUMED = auto()  # the record names it as a member
    REMOVED = auto()


_INTRODUCTIONS: Row = {wire.Hello: Go("claim"), wire.Offer: Go("take_offer")}
_IN_A_RUN = wire.Arrive, wire.Ready, wire.Beat, wire.Busy, wire.Recall, wire.Plans, wire.Fail
_FROM_NODE: Row = {
    wire.Busy: Go("skip"),
    wire.Hello: Go("welcome"),
    wire.Recall: Go("tell_past"),
    OTHER_MESSAGE: Go("reject"),
    ClientCue.REMOVED: Go(to=ClientState.STRANGER),
}
CLIENT: Transitions[ClientState] = {
    ClientState.STRANGER: {
        **_INTRODUCTIONS,
        **dict.fromkeys((*_IN_A_RUN, wire.Working), Go("rejoin")),
        wire.Duals: IGNORE,
        wire.Bye: IGNORE,
        OTHER_MESSAGE: Go("reject"),
        ClientCue.ID_GRANTED: Go(to=ClientState.REGISTERED),
        ClientCue.RESUMED: Go(to=ClientState.ADMITTED),
    },
    ClientState.REGISTERED: {
        **_FROM_NODE,
        wire.Ready: Go("admit"),
        ClientCue.PLANT_FITS: Go(to=ClientState.ADMITTED),
    },
    ClientState.ADMITTED: _FROM_NODE | {wire.Ready: Go("remind")},
    ClientState.PROCESS: {
        wire.Duals: Go("pass_on"),
        wire.Arrive: Go("take_arrival"),
        wire.Working: Go("note_working"),
        wire.Unreachable: Go("note_unreachable"),
        wire.Fail: Go("take_failure"),
        wire.Bye: Go("let_go"),
        OTHER_MESSAGE: Go("reject"),
    },
    ClientState.TOPOLOGY: {
        wire.Plans: Go("take_plans"),
        wire.Beat: Go("answer"),
        wire.Offer: Go("take_offer"),
        OTHER_MESSAGE: Go("reject"),
    },
    ClientState.ECHO: _INTRODUCTIONS | {OTHER_MESSAGE: Go("take_echo")},
}


class BarrierState(StrEnum):
    GATHERING = auto()  # awaits every node, for the first round since a start or a stop
    OPEN = auto()  # the members are released
    CLOSED = auto()  # the last round is recorded, and the next one's members may change
    REOPENING = auto()  # a dead broker may have released this round, so its members are fixed


class BarrierCue(StrEnum):
    ADVANCE = auto()
    OPENED = auto()
    RECORDED = auto()
    RESUMED = auto()
    RESUMED_IN_ROUND = auto()


_SHUT: Row = {BarrierCue.ADVANCE: Go("try_to_open"), BarrierCue.OPENED: Go(to=BarrierState.OPEN)}
BARRIER: Transitions[BarrierState] = {
    BarrierState.GATHERING: {
        **_SHUT,
        BarrierCue.RESUMED: Go(to=BarrierState.CLOSED),
        BarrierCue.RESUMED_IN_ROUND: Go(to=BarrierState.REOPENING),
    },
    BarrierState.OPEN: {
        BarrierCue.ADVANCE: Go("try_to_close"),
        BarrierCue.RECORDED: Go("try_to_open", BarrierState.CLOSED),
    },
    BarrierState.CLOSED: _SHUT,
    BarrierState.REOPENING: _SHUT,
}

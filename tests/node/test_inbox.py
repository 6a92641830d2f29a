"""What the real network may do to messages. The conformance suite has the scenario's faults."""

import numpy as np
import pytest

from dualcast.core.model.plan import link_keys
from dualcast.node.consensus.links import Links
from dualcast.node.round.edges import Edges
from dualcast.node.round.inbox import Inbox

SOURCES, PAYLOAD = np.array([1, 2]), [1.0, 2.0]
LINKS = Links(np.zeros(2, int), SOURCES, np.full((2, 1), 0.25))
EDGES = Edges(LINKS, LINKS, link_keys(SOURCES, LINKS.rows))


def frame(source, t, payload=PAYLOAD):
    return t, np.int64(link_keys(source, 0)).tobytes(), np.array(payload).tobytes()


def opened(inbox, t):
    inbox.open(t, EDGES, len(PAYLOAD), None)
    return inbox


def close(inbox):
    """The payloads that count in time, by source; and the stale."""
    links, payloads, stale = inbox.take(inbox.judge(np.array([True])), ())
    return dict(zip(links.peers.tolist(), payloads.tolist(), strict=True)), stale


@pytest.fixture
def inbox():
    return opened(Inbox(max_age=0), 5)


def test_a_faster_neighbours_message_is_kept_for_its_round(inbox):
    inbox.put(*frame(1, 6))
    assert close(inbox) == ({}, None)
    assert opened(inbox, 6).awaits()
    inbox.put(*frame(2, 6))
    assert not inbox.awaits()
    assert close(inbox) == ({1: PAYLOAD, 2: PAYLOAD}, None)


def test_a_message_for_a_finished_round_is_counted_as_late(inbox):
    close(inbox)
    opened(inbox, 6).put(*frame(1, 5))
    assert inbox.take_counts() == (1, 0)
    assert inbox.take_counts() == (0, 0)


def test_a_message_that_was_held_up_is_used_until_it_is_too_old():
    inbox = opened(Inbox(max_age=1), 5)
    close(inbox)
    opened(inbox, 6).put(*frame(1, 5))
    stale = close(inbox)[1]
    assert (stale.links.peers.tolist(), stale.ages.tolist()) == ([1], [1])
    opened(inbox, 7).put(*frame(2, 5))
    assert close(inbox) == ({}, None)
    assert inbox.take_counts() == (1, 0)


@pytest.mark.parametrize(
    "bad",
    [frame(4, 5), frame(-1, 5), frame(1, 8), frame(1, 5, PAYLOAD * 2), frame(1, 5)],
    ids=["no neighbour", "no node", "too early", "too long", "doubled"],
)
def test_a_bad_message_is_dropped_and_does_not_shut_out_the_good_one(inbox, bad):
    for message in (bad, frame(1, 5)):
        inbox.put(*message)
    assert close(inbox) == ({1: PAYLOAD}, None)
    assert inbox.take_counts() == (0, 1)


def test_before_its_first_round_a_node_holds_the_newest_rounds_and_checks_them_later():
    def after_1000_rounds(t):
        inbox = Inbox(max_age=0)
        for sent in range(1, 1001):
            inbox.put(*frame(1, sent))
        inbox.put(*frame(2, 1000, PAYLOAD[:1]))
        return close(opened(inbox, t))[0], inbox.take_counts()

    assert after_1000_rounds(1000) == ({1: PAYLOAD}, (0, 1))
    assert after_1000_rounds(997) == ({}, (0, 0))

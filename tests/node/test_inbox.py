import struct

import pytest

from dualcast.core.protocol.messages import Dual
from dualcast.node.inbox import Inbox

PAYLOAD = struct.pack("<2d", 1, 2)


def dual(source, t, payload=PAYLOAD, run=b"run"):
    return Dual(run, source, t, payload)


@pytest.fixture
def inbox():
    inbox = Inbox(b"run", nodes=4)
    inbox.open(5, [1, 2], len(PAYLOAD))
    return inbox


def test_a_faster_neighbours_message_is_kept_for_its_round(inbox):
    inbox.put(dual(1, 6))
    assert inbox.awaited == {1, 2}
    assert inbox.close() == {}
    inbox.open(6, [1, 2], len(PAYLOAD))
    assert inbox.awaited == {2}


def test_a_message_for_a_finished_round_is_counted_as_late(inbox):
    inbox.close()
    inbox.put(dual(1, 5))
    assert inbox.take_counts() == (1, 0)
    assert inbox.take_counts() == (0, 0)


@pytest.mark.parametrize(
    "bad",
    [
        dual(1, 5, run=b"other"),
        dual(4, 5),
        dual(-1, 5),
        dual(1, 7),
        dual(1, 5, PAYLOAD * 2),
        dual(1, 5, struct.pack("<2d", 1, float("nan"))),
    ],
)
def test_a_bad_message_is_dropped_and_does_not_shut_out_the_good_one(inbox, bad):
    for message in (bad, dual(1, 5)):
        inbox.put(message)
    assert inbox.take_counts() == (0, 1)
    assert inbox.close() == {1: PAYLOAD}


def test_before_its_first_round_a_node_holds_two_rounds_at_most_and_checks_them_later():
    inbox = Inbox(b"run", nodes=4)
    for t in range(1, 1001):
        inbox.put(dual(1, t))
    inbox.put(dual(2, 1000, PAYLOAD[:8]))
    assert inbox.dropped == 998
    inbox.open(1000, [1, 2], len(PAYLOAD))
    assert inbox.awaited == {2}

"""A round's messages with one field wrong, each sent just ahead of the sound one."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.virtual import World, scenario

from dualcast.core.protocol.messages import Arrive, Bundled, Duals, Plans

WAYS = {
    "direct": {},
    "relay": {"route": "relay"},
    "ahead": {"lookahead": 3},
    "ahead_by_relay": {"route": "relay", "lookahead": 3},
}
WITH_DUALS = [way for way in WAYS if way != "relay"]  # where the payloads travel in Arrive
T = 5


def numbers(*each):
    return np.array(each).tobytes()


def nans(packed):
    return np.full(len(packed) // 8, np.nan).tobytes()


def world_of(way):
    """Nodes 0 and 1 share a process. Node 2 reports slowly, so with lookahead they are early."""
    source = scenario(3, 10, max_age=2, **WAYS[way])
    source["topology"] = {"kind": "complete"}
    world = World(source, latency=(0.001, 0.001), shards=[[0, 1]]).start_all()
    world.run(until=lambda: len(world.nodes) == 3)
    send = world.nodes[2].to_broker
    world.nodes[2].to_broker = lambda m: world.after(0.01 * (type(m) is Arrive), lambda: send(m))
    return world


def precede(world, kind, spoil):
    """The process of node 0 sends what `spoil` makes of its first such message of round T."""
    node, spoilt = world.nodes[0], []

    def through(send):
        def sending(*arguments):
            *peer, message = arguments
            if type(message) is kind and message.t == T and not spoilt:
                spoilt.extend(spoil(message))
                for each in spoilt:
                    send(*peer, each)
            send(*arguments)

        return sending

    node.to_broker, node.to_peer = through(node.to_broker), through(node.to_peer)
    return spoilt


def counted(world):
    return sum(each.dropped + each.late for each in world.record.rounds())


def bad_arrivals(good, way):
    changes = [{"t": t} for t in (99, 0, -1)]
    changes += [{"nodes": numbers(*each)} for each in ((0, 2), (0, 0), (0, -2), (0, 9))]
    changes += [{"nodes": b"1"}, {"entries": bytes(8)}, {"entries": nans(good.entries)}]
    changes += [{"tapes": each} for each in ({"x": b""}, {"2": bytes(16)}, {"0": b"1"})]
    changes += [{key: count} for key in ("late", "dropped") for count in (-1, 2**63)]
    changes += [{key: keys} for key in ("missed", "absent") for keys in (b"1", numbers(7 << 32))]
    stale = [(2, 0), (2, 0, 99), (2, 0, 0), (9, 0, 1), (-1, 0, 1), (0, 2, 1)]
    changes += [{"stale": numbers(*each)} for each in stale]
    if way == "relay":
        changes += [{"sent": each} for each in (b"", good.sent * 2, nans(good.sent))]
    if "lookahead" in WAYS[way]:
        keys, ages, payloads = good.heard
        heard = [(), (keys, ages), (keys, b"", payloads), (keys, ages, nans(payloads))]
        heard += [(keys, ages, payloads[8:]), (b"1", b"1", payloads)]
        changes += [{"heard": each} for each in heard]
    else:
        changes += [{"heard": (b"1",)}]
    others = [Plans(b"", 1, (), (), (), ()), Bundled((0,), (1,), (b"junk",))]
    return [good._replace(**change) for change in changes] + others


@pytest.mark.parametrize("way", WAYS)
def test_a_malformed_arrival_is_counted_and_changes_nothing(way):
    world = world_of(way)
    spoilt = precede(world, Arrive, lambda good: bad_arrivals(good, way))
    world.to_round(2).broker.machine.receive(b"stranger", None, None, world.now)
    assert world.run().entries() == world_of(way).run().entries()
    assert counted(world) == len(spoilt) + 1 > 25
    assert {each.kind for each in world.record.events} == {"malformed"}


def bad_duals(good):
    one = good._replace(keys=good.keys[:8], payloads=good.payloads[: len(good.payloads) // 2])
    one = one._replace(payloads=np.full(len(one.payloads) // 8, 7.0).tobytes())
    changes = [{"run": b"another"}, *({"t": t} for t in (99, 2**64 - 1, 0, -(2**63)))]
    changes += [{"keys": keys} for keys in (b"1", good.keys, numbers(9 << 32), numbers(9))]
    changes += [{"payloads": each} for each in (b"", b"1", one.payloads * 2, nans(one.payloads))]
    changes += [{"keys": b""}]
    return [one._replace(**change) for change in changes]


@pytest.mark.parametrize("way", WITH_DUALS)
def test_malformed_duals_are_counted_and_change_nothing(way):
    world = world_of(way)
    spoilt = precede(world, Duals, bad_duals)
    assert world.run().entries() == world_of(way).run().entries()
    assert counted(world) == len(spoilt) > 10
    assert not world.record.events


@pytest.mark.parametrize("keys", [b"", bytes(8)])
@pytest.mark.parametrize("t", [-1, 0, 1])
def test_duals_that_come_before_the_welcome_change_nothing(t, keys):
    world = World(scenario())
    for start in (world.start_broker, world.start_topology):
        start()
    for node in range(3):
        world.start_node(node)
        world.nodes[node].machine.from_peer(Duals(b"", t, keys, keys), world.now)
    assert world.run().entries() == World(scenario()).start_all().run().entries()


WHOLE = st.integers(-2, 12) | st.sampled_from([-(2**63), 2**31, 2**32 + 2, 2**33, 2**63 - 1])
PACKED = st.binary(max_size=9) | st.lists(WHOLE, max_size=6).map(lambda each: numbers(*each))


def like(value):
    """Of its type, and often of its length."""
    if type(value) is bytes:
        count = len(value) // 8
        return PACKED | st.lists(WHOLE, min_size=count, max_size=count).map(lambda x: numbers(*x))
    if type(value) is tuple:
        return st.tuples(*map(like, value)) | st.lists(PACKED, max_size=4).map(tuple)
    names = st.sampled_from(["", "0", "2", "-1", "x"])
    return {int: WHOLE, str: names, dict: st.dictionaries(names, PACKED)}[type(value)]


@pytest.mark.parametrize("way", WAYS)
@settings(max_examples=25)
@given(data=st.data())
def test_no_value_of_a_field_stops_the_run(way, data):
    """Some of these are sound but untrue. Node 2 dies, so that the record needs every field."""
    kind = data.draw(st.sampled_from([Arrive, Duals] if way in WITH_DUALS else [Arrive]))

    def spoil(good):
        world.nodes[2].alive = False
        fields = data.draw(st.permutations(kind._fields))
        return [good._replace(**{key: data.draw(like(getattr(good, key)))}) for key in fields]

    world = world_of(way)
    spoilt = precede(world, kind, spoil)
    assert world.run().outcome.status == "finished" and spoilt

import random
import struct
import types
from contextlib import suppress
from typing import Any, get_args, get_origin

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dualcast.core.packing import pack, unpack
from dualcast.core.protocol.codec import KINDS, Malformed, OtherVersion, decode, encode, finite
from dualcast.core.protocol.messages import VERSION, Duals, Hello, Release, Stop

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=150)
RELEASE = Release(1, 1.0, (), None, (), (), None, (), (), {})
SIMPLE = {
    int: st.integers(-(2**63), 2**63 - 1),
    float: st.floats(allow_nan=False),
    str: st.text(max_size=5),
    bytes: st.binary(max_size=9),
    bool: st.booleans(),
    type(None): st.none(),
}


def values(hint):
    if hint is Any:
        return st.one_of(*SIMPLE.values())
    if isinstance(hint, types.UnionType):
        return st.one_of(*map(values, get_args(hint)))
    if get_origin(hint) is tuple:
        return st.lists(values(get_args(hint)[0]), max_size=3).map(tuple)
    if get_origin(hint) is dict:
        return st.dictionaries(*map(values, get_args(hint)), max_size=3)
    return SIMPLE[hint]


messages = st.one_of(*(st.builds(k, *map(values, k.__annotations__.values())) for k in KINDS))


@seeded
@given(messages)
def test_every_message_comes_back_as_it_was_sent(message):
    decoded = decode(encode(message))
    assert (type(decoded), decoded) == (type(message), message)


@seeded
@given(messages, st.integers(0, 2**32))
def test_a_damaged_message_is_malformed_or_else_a_valid_one(message, seed):
    rng, data = random.Random(seed), bytearray(encode(message))
    with pytest.raises(Malformed):
        decode(bytes(data[: rng.randrange(len(data))]))
    for _ in range(20):
        data[rng.randrange(len(data))] = rng.randrange(256)
        with suppress(Malformed):
            assert type(decode(bytes(data))) in KINDS


@pytest.mark.parametrize(
    "message",
    [
        Hello("3"),
        Hello(True),
        Duals(b"", 1.0, b"", b""),
        Duals(b"", 1, b"", "text"),
        RELEASE._replace(links=("a",)),
        RELEASE._replace(left=(0.5,)),
        RELEASE._replace(addresses={"0": 1}),
    ],
)
def test_a_field_of_the_wrong_type_is_refused(message):
    assert decode(encode(RELEASE)) == RELEASE
    with pytest.raises(Malformed, match=f"no {type(message).__name__}: "):
        decode(encode(message))


@pytest.mark.parametrize("data", [b"", b"\x01", b"\x91" * 5000, b"\xdd\xff\xff\xff\xff", b"\xa2ab"])
def test_what_is_no_message_is_refused(data):
    with pytest.raises(Malformed):
        decode(data)


def test_of_another_version_only_stop_is_understood():
    with pytest.raises(OtherVersion):
        decode(msgpack.packb([VERSION + 1, KINDS.index(Hello), 0]))
    assert decode(msgpack.packb([VERSION + 1, 0, "refused", "why"])) == Stop("refused", "why")


@pytest.mark.parametrize("bad", [float("nan"), float("inf"), -float("inf"), 1e308])
def test_floats_that_would_poison_a_learner_are_seen(bad):
    assert finite(struct.pack("<3d", 1, -2, 1e200))
    assert not finite(struct.pack("<3d", 1, bad, -bad))
    assert not finite(b"123")


def test_arrays_keep_their_shape_and_kind():
    arrays = [np.arange(6.0).reshape(2, 3).T, np.arange(3), np.array([True]), np.empty((4, 0))]
    for before, after in zip(arrays, unpack(pack(arrays)), strict=True):
        assert after.dtype == before.dtype and np.array_equal(after, before)


def test_an_array_of_objects_is_never_made():
    with pytest.raises(ValueError, match="unknown kind of array"):
        unpack(msgpack.packb(msgpack.ExtType(1, msgpack.packb(["O", [1], bytes(8)]))))

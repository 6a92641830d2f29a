"""Latency files as people keep them: the right numbers, a note, or a refusal."""

import numpy as np
import pytest

from dualcast.core.errors import InputError
from dualcast.core.model.faults import FaultSchedule, unpack_latencies
from dualcast.core.scenario.schema import Fault, NetworkSettings
from dualcast.core.tables.links.latencyfile import read_latencies

NAMES = ["Oslo", "Bergen (2)", "Old Quarry"]
FULL = {(0, 1): 12.5, (0, 2): 30, (1, 0): 13, (1, 2): 22, (2, 0): 31, (2, 1): 23}
MIRRORED = {(0, 1): 13, (0, 2): 31, (1, 0): 13, (1, 2): 23, (2, 0): 31, (2, 1): 23}
PAIR = {(0, 1): 20, (1, 0): 30}
ONE_WAY = "source,target,ms\n0,1,20\n"


@pytest.fixture
def read(tmp_path):
    def read(text, names=NAMES):
        (path := tmp_path / "links.csv").write_text(text, "utf-8")
        return read_latencies(path, names)

    return read


def milliseconds(packed):
    held = unpack_latencies(packed)
    links = (divmod(link, held.nodes) for link in held.links.tolist())
    return dict(zip(links, (held.times[0] / 1000).tolist(), strict=True))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("source,target,seconds\n0,1,0.02\n1,0,0.03\n", PAIR),
        ("From;To;Latency (ms)\noslo;Bergen (2);20,0\nBergen (2);Oslo;30\n", PAIR),
        ("dst,src,delay_us\n1,0,20000\nnode 0,node 1,30000\n", PAIR),
        ("source,target,delay\n,,ms\n0,1,20\n1,0,30\n0,1,20\n2,2,0\n", PAIR),
        ("Delays in ms\n\nsource,target,latency\n0,1,20\n1,0,30\n", PAIR),
        ("ms,1,0\n0,20,\n1,,30\n", PAIR),
        ("0,0.0125,0.03\n0.013,0,0.022\n0.031,0.023,0\n", FULL),
        (",0.0125,0.03\n0.013,,0.022\n0.031,0.023,\n", FULL),
        ("0;0,0125;0,03\n0,013;0;0,022\n0,031;0,023;0\n", FULL),
        ("# ms\n0,12.5,30\n13,0,22\n31,23,0\n", FULL),
        ("# ms\n- 12.5 30\n13 - 22\n31 23 -\n", FULL),
        (",0,1,2\n0,,0.0125,0.03\n1,0.013,,0.022\n2,0.031,0.023,\n", FULL),
        (",0.0,1.0,2.0\n0.0,,0.0125,0.03\n1.0,0.013,,0.022\n2.0,0.031,0.023,\n", FULL),
        ("Oslo (ms),Bergen (2),Old Quarry\n0,12.5,30\n13,0,22\n31,23,0\n", FULL),
        ("# ms\nOslo,,12.5,30\nBergen (2),13,,22\nOld Quarry,31,23,\n", FULL),
        ("latency (ms),0,1,2\n0,1,12.5,30\n1,13,1,22\n2,31,23,1\n", FULL),
        ('"Oslo","Old Quarry"\n"Oslo",0,0.02\n"Old Quarry",0.03,0\n', {(0, 2): 20, (2, 0): 30}),
        ("Latency from row to column, in ms\nfrom/to,0,1\n0,,20\n1,30,\n", PAIR),
        ("# 1,0\n0,0.03\n0.02,0\n", PAIR),
        ("source target ms\n0 1 20\n1 0 30\n", PAIR),
        ("# ms\n0.04,12.5,30\n13,0.05,22\n31,23,0.03\n", FULL),
        ("| ms | 0 | 1 |\n|---|--:|--:|\n| **0** | - | 20 |\n| **1** | 30 | - |\n", PAIR),
        ("In ms:\n\n| | 0 | 1 | 2 |\n|--|--|--|--|\n|0| |20| |\n|1|30| | |\n|2| | | |\n", PAIR),
        ("| source | target | ms |\n| - | --- | - |\n| 0 | 1 | 20 |\n| 1 | 0 | 30 |\n", PAIR),
        ("ms,0,1,2\n0\n1,13\n2,31,23\n", MIRRORED),
        ("0,,\n0.013,0,\n0.031,0.023,0\n", MIRRORED),
        ("# ms\n0,13,31\n,0,23\n,,0\n", MIRRORED),
    ],
)
def test_every_shape_gives_its_numbers(read, text, expected):
    assert milliseconds(read(text)) == expected


@pytest.mark.parametrize(
    ("text", "expected", "note"),
    [
        (ONE_WAY, {(0, 1): 20}, "one way only, such as 'Oslo' to 'Bergen (2)'"),
        ("source,target,rtt_ms\n0,1,40\n", {(0, 1): 20, (1, 0): 20}, "round trips"),
        ("RTT (ms),0,1\n0,,40\n1,60,\n", PAIR, "round trips"),
        ("Ping times\nms,0,1\n0,,20\n1,30,\n", PAIR, "read as one-way"),
        ("source,target,delay\n0,1,0.02\n1,0,0.03\n", PAIR, "read as seconds"),
        ("source,target,ms,jiter\n0,1,20,1\n1,0,30,1\n", PAIR, "not read: 'jiter'"),
        ("source,target,rtt,ms\n0,1,50,20\n1,0,50,30\n", PAIR, "not read: 'rtt'"),
        ("ms,0,1,2\n0,,20,NaN\n1,30,,\n2,,,\n", PAIR, "no number for 4 link(s)"),
    ],
)
def test_a_choice_is_noted(read, text, expected, note):
    packed = read(text)
    assert milliseconds(packed) == expected and note in " ".join(unpack_latencies(packed).notes)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (ONE_WAY + "0,1,21\n", "line 3: 'Oslo' to 'Bergen .2.' has another time in line 2"),
        (ONE_WAY + "0,3,5\n", "line 3: '3' is not a node. Give an id from 0 to 2"),
        (ONE_WAY + "Olso,2,5\n", "Did you mean 'Oslo'"),
        (ONE_WAY + "1,0,-5\n", "line 3: a delay of -0.005 s"),
        (ONE_WAY + "1,0,NaN\n", "line 3: 'ms' has no value"),
        ("source,target,ms,jitter\n0,1,20,-1\n", "a jitter of"),
        ("source,target,latency\n0,1,20\n", "could be seconds or milliseconds"),
        ("source,target,latency (min)\n0,1,2\n", "'min' is not a known unit"),
        ("source,target,ms,seconds\n0,1,2,2\n", "could be the same thing"),
        ("source,target,weight\n0,1,0.5\n", "no column of delays"),
        ("a,b,ms\n0,1,2\n", "header source,target,ms"),
        ("source,target,ms\n1,1,2\n", "no delay between two nodes"),
        ("0,12,30\n13,0,22\n31,23,0\n", "could be seconds or milliseconds"),
        ("0,1,0.02\n1,2,0.03\n2,0,0.04\n", "header source,target,ms"),
        ("0,0.1\n0.1,0\n", "all 3 in order"),
        ("ms,0,1,2\n0,,1,2\n1,1,,2\n", "square matrix"),
        ("ms,0,1\n0,,-1\n1,1,\n", "line 2: a delay of"),
        ("ms,1,2,3\n1,,1,2\n2,1,,2\n3,1,1,\n", "line 1: '3' is not a node"),
        (",1,2\n1,,3\n2,3,\n", "nodes or values"),
    ],
)
def test_what_could_be_misread_is_refused(read, text, complaint):
    with pytest.raises(InputError, match=complaint):
        read(text)


def test_names_that_are_numbers_are_not_taken_for_ids(read):
    names = ["1", "2", "3"]
    assert milliseconds(read("source,target,ms\n1,3,5\n", names)) == {(0, 2): 5}
    assert milliseconds(read("source,target,ms\nnode 1,node 2,5\n", names)) == {(1, 2): 5}
    with pytest.raises(InputError, match=r"could be node 0 .* or node 1"):
        read("source,target,ms\n1,2,5\n", names)


def test_a_link_takes_its_own_delay_and_jitter_or_else_the_faults(read):
    packed = read("source,target,seconds,jitter (ms)\n0,1,0.5,100\n1,0,0.3,0\n0,2,0.2,\n")
    fault = Fault("delay", seconds=0.05, jitter=0.01, latencies=packed)
    faults = FaultSchedule([fault], 1, NetworkSettings(deadline=1))
    links = np.array([[0, 1], [1, 0], [0, 2], [2, 1]])[:, :, None]
    delays = np.array([[faults.fates(t, *link).seconds for link in links] for t in range(1, 500)])
    assert delays.min(axis=0) == pytest.approx([0.4, 0.3, 0.19, 0.04], abs=2e-3)
    assert delays.max(axis=0) == pytest.approx([0.6, 0.3, 0.21, 0.06], abs=2e-3)
    assert faults.fates(7, np.array([0, 0]), np.array([1, 2])).seconds == delays[6, [0, 2]].max()


def test_a_matrix_of_500_nodes_travels_in_under_a_mebibyte(read):
    ms = np.random.default_rng(1).integers(1, 300_000, (500, 500)) / 1000
    np.fill_diagonal(ms, 0)
    text = "# ms\n" + "\n".join(",".join(map(str, row)) for row in ms.tolist())
    packed = read(text, [f"node {node}" for node in range(500)])
    sources, targets = np.nonzero(ms)
    delays, _ = unpack_latencies(packed).look_up(sources, targets, 0, 0)
    assert len(packed) < 1 << 20
    np.testing.assert_allclose(delays * 1000, ms[sources, targets], rtol=1e-12)

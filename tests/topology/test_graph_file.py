import numpy as np
import pytest

from dualcast.core.errors import InputError
from dualcast.core.model.plan import Plan
from dualcast.core.scenario.schema import TopologySettings
from dualcast.topology.assumption import check_assumption
from dualcast.topology.graphfile import read_graph_file
from dualcast.topology.schedule import Schedule

HEADER = "round,source,target,weight\n"
TWO_ROUNDS = HEADER + "1,0,1,0.25\n1,1,0,0.25\n2,1,2,0.5\n2,2,1,0.5\n"


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **keys):
        path = tmp_path / "edges.csv"
        path.write_bytes(text.encode(encoding))
        return read_graph_file(TopologySettings("file", file=str(path), **keys), 3)

    return read


def edges(rounds):
    return [list(zip(*(array.tolist() for array in r.values()), strict=True)) for r in rounds]


def test_the_schedule_repeats_and_has_its_constants(read):
    rounds = read(TWO_ROUNDS)
    assert edges(rounds) == [[(0, 1, 0.25), (1, 0, 0.25)], [(1, 2, 0.5), (2, 1, 0.5)]]
    schedule = Schedule(TopologySettings("file"), 1, rounds)
    assert [schedule.plan(t, np.ones(3, bool)).weights[0] for t in (3, 4)] == [0.25, 0.5]
    assert check_assumption([Plan(**fields) for fields in rounds], 3) == (0.25, 2)


def test_a_spreadsheets_file_gives_the_same_graph(read):
    saved = "Netz Süd;;;\r\n\r\n Round ;FROM;To;Weight\r\n1;0;1;0,25\r\n1;1;0;0,25\r\n;;;\r\n"
    saved += "2;2;1;0,5\r\n2;1;2;0,5\r\n"
    for encoding in ("utf-16", "cp1252", "utf-8-sig"):
        assert edges(read(saved, encoding)) == edges(read(TWO_ROUNDS))


def test_unweighted_edges_take_the_scenarios_rule_and_may_be_listed_once(read):
    expected = [[(0, 1, 1 / 3), (1, 0, 1 / 3), (1, 2, 1 / 3), (2, 1, 1 / 3)]]
    assert edges(read("source,target\n0,1\n1,2\n", undirected=True)) == expected
    assert edges(read("source,target\n0,1\n1,2\n2,0\n"))[0][0] == (0, 1, 0.5)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (TWO_ROUNDS + "3,1,2,0.5\n", "in round 3, the weights into node 1 .* doubly stochastic"),
        (TWO_ROUNDS + "2,0,1,0.5\n2,1,0,0.5\n", "in round 2, the weights into node 1 add up to 1"),
        (TWO_ROUNDS + "2,1,1,0.4\n", "in round 2, node 1 gives itself 0.4"),
        (HEADER + "1,0,1,0.5\n1,1,0,0.5\n", "in round 1, .* node 2, .* not strongly connected"),
        (HEADER + "2,0,2,0.5\n2,2,0,0.5\n", "in rounds 1 to 2 together, .* node 1"),
        ("source,target\n0,1\n1,2\n", "topology.undirected = true"),
        ("source,target\n1,2\n2,3\n", "line 3: target 3 .* Nodes count from 0"),
        ("source,target\n0.5,2\n", "line 2: source 0.5 must be a whole number"),
        (TWO_ROUNDS + "0,0,1,0.5\n", "line 6: round 0"),
        (TWO_ROUNDS + "1,0,2,-0.5\n", "line 6: the weight -0.5"),
        (TWO_ROUNDS + "1,0,1,0.25\n", "line 6: edge 0 -> 1 is in round 1 already"),
        ("source,target,wieght\n0,1,0.5\n", "'wieght' is not read. Call it 'weight'"),
        ("a,b\n0,1\n", "no column 'source'"),
    ],
)
def test_a_bad_graph_is_refused_with_its_place(read, text, complaint):
    with pytest.raises(InputError, match=f"edges.csv.*{complaint}"):
        read(text)

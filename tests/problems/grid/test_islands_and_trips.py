import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from support.problems.grids import THREE_UNITS, write
from support.problems.networks import TRIANGLE, build_with, noted, optima, scenario, triangle, trip

import dualcast
from dualcast.core.errors import InputError

# The island's dear unit must run, though the triangle's are cheaper.
ISLAND = triangle([(4, 1, 0), (5, 1, 40)], [(4, 100, 70)], [(4, 5, 0.1)])
STUB = triangle([(4, 1, 0), (5, 1, 10)], [], [(3, 4, 0.1), (3, 5, 0.1)])


@pytest.fixture
def case(tmp_path):
    def read(text, *faults, **problem):
        return build_with(write(tmp_path, "net.m", text), *faults, **problem)

    return read


@settings(max_examples=50)
@given(buses=st.integers(3, 200), branches=st.integers(1, 400), seed=st.integers(0, 99))
def test_islands_are_the_connected_components(case, buses, branches, seed):
    starts, ends = np.random.default_rng(seed).integers(buses, size=(2, branches))
    network = case(TRIANGLE).network._replace(
        buses=[""] * buses, starts=starts, ends=ends, susceptances=np.ones(branches)
    )
    graph = sparse.coo_array((np.ones(branches), (starts, ends)), shape=(buses, buses))
    ours, theirs = network.islands(), connected_components(graph)[1]
    assert np.array_equal(ours == ours[:, None], theirs == theirs[:, None])


def test_each_island_meets_its_own_load(tmp_path):
    table = scenario(write(tmp_path, "net.m", ISLAND), rounds=2000, lines=True)
    run = dualcast.simulate(table, tmp_path / "run", report=False)
    assert np.hstack(run.decisions)[-200:].mean(axis=0) == pytest.approx([90, 60, 40], abs=0.5)
    assert run.optimal_bus_prices[-1] == pytest.approx([10, 30, 50, 70, 70])


@pytest.mark.parametrize(
    "more", [([(4, 1, 0)], []), ([(4, 1, 0), (5, 3, 0)], [], [(4, 5, 0.1)])], ids=["bus", "pair"]
)
def test_a_dead_island_is_ignored(case, more):
    grid = case(triangle(*more), lines=True)
    assert optima(grid).losses == pytest.approx([2700])
    assert "island" not in noted(grid)


@pytest.mark.parametrize("most", [0, 50])
def test_a_unit_on_its_own_stands_still(case, most):
    grid = case(triangle([(4, 1, 0)], [(4, most, 1)]), lines=True)
    assert optima(grid).losses == pytest.approx([2700])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (triangle([(4, 1, 40)]), "island of bus 4 takes 40 MW, but has no unit"),
        (
            ISLAND + "mpc.gen(3, PMAX) = 30;",
            "buses 4, 5 takes 40 MW, but its units give at most 30",
        ),
        (ISLAND + "mpc.gen(3, PMIN) = 50;", "its units give at least 50 MW"),
    ],
    ids=["no unit", "short", "over"],
)
def test_an_island_that_cannot_balance_is_refused_or_noted(case, text, message):
    assert message in noted(case(text))
    with pytest.raises(InputError, match=message):
        case(text, lines=True)


def test_an_island_is_checked_at_every_step(case, tmp_path):
    wind = write(tmp_path, "wind.csv", "hour,gen 3\n0,60\n1,25\n")
    with pytest.raises(InputError, match=r"40 MW at step 2 \(round 61\), but .* at most 25 MW"):
        case(ISLAND, lines=True, availability=wind)


@pytest.mark.parametrize("lines", [False, True])
@pytest.mark.parametrize(
    ("faults", "message"),
    [
        ([trip(5, 9)], "faults.0.branch is 5, but the last branch is 4"),
        ([trip(0, 9), trip(0, 20)], r"faults.1.round trips branch 0 .* out from round 9"),
        ([trip(0, 20), trip(0, 9, 21)], r"faults.0.round trips branch 0"),
        ([trip(4, 9)], r"branch 4 \(bus 3 to 5\) in round 9 cuts off .* at bus 5\."),
        ([trip(0, 5), trip(1, 9)], r"faults.1.* branch 1 .* round 9, with branch 0 .* at bus 1\."),
        ([trip(0, 9), trip(2, 9)], r"branch 0 .* round 9, with branch 2 .* at bus 2\."),
    ],
)
def test_a_trip_that_the_network_cannot_take_is_refused(case, faults, message, lines):
    with pytest.raises(InputError, match=message):
        case(STUB, *faults, lines=lines)


def test_a_trip_needs_a_line_in_service(case, tmp_path):
    with pytest.raises(InputError, match="already out of service"):
        case(TRIANGLE + "mpc.branch(1, BR_STATUS) = 0;", trip(0, 9))
    with pytest.raises(InputError, match="this grid has no lines"):
        build_with(write(tmp_path, "three.csv", THREE_UNITS), trip(0, 9), load=850)


def test_a_trip_may_not_leave_reactances_that_cancel(case):
    with pytest.raises(InputError, match=r"branch 5 .* some cancel"):
        case(triangle([(4, 1, 5)], [], [(3, 4, 0.1), (3, 4, -0.1), (3, 4, 0.2)]), trip(5, 9))


def test_trips_may_follow_one_another(case):
    grid = case(TRIANGLE, trip(1, 2, 3), trip(0, 3, 4), trip(1, 4, 5), lines=True)
    assert optima(grid, 5).losses == pytest.approx([2700, 1500, 2900, 1500, 2700])


def test_islands_keep_their_balance_when_an_empty_bus_is_cut_off(case):
    text = triangle([(4, 1, 0), (5, 1, 40)], [(5, 100, 70)], [(3, 4, 0.1)])
    assert optima(case(text, trip(3, 2), lines=True), 2).losses == pytest.approx([5500, 5500])


def test_the_command_exits_with_2(processes):
    settings = ["faults.0.kind=line", "faults.0.branch=0", "faults.0.round=5"]
    command = processes.start("simulate", "case9", *(f"--set={each}" for each in settings))
    assert "splits the grid" in command.ends(2)

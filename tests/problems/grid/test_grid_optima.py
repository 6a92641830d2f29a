import clarabel
import numpy as np
import pytest
from scipy import sparse
from support.problems.grids import (
    MIXED_UNITS,
    THREE_UNITS,
    all_live,
    build,
    measure,
    mixed,
    optimum,
    write,
)

from dualcast.core.analysis.terms import Undefined
from dualcast.core.scenario.loader import load_scenario
from dualcast.problems.grid.optimum import market
from dualcast.problems.grid.optimum.hindsight import dynamic, static
from dualcast.problems.grid.problem import Grid

# Where the cost of each of MIXED_UNITS may bend, in its own decision.
CORNERS = [(20, 200), (0, 1), (10, 160), (30, 80, 120), (0, 140), (0, 1)]


def posed_by_meters(grid, t, members, corners):
    """A round, found only by measuring: the values at the minimums, and each piece's terms."""
    share, base, linear, quadratic = grid.share(members), 0, [], []
    for node, edges in enumerate(corners):
        plants = grid.plants([grid.brief(node)])
        for k in range(len(edges) - 1):
            points = np.linspace(edges[k], edges[k + 1], 3).reshape(1, 3, 1)
            start, middle, end = plants.measure(t, points, share)[0] * members[node]
            base += start * (k == 0)
            quadratic.append(2 * (start + end - 2 * middle))
            linear.append(end - start - quadratic[-1])
    return base, np.transpose(linear), np.maximum(np.array(quadratic)[:, 0], 0)


def solver_optimum(grid, rounds, live, corners=CORNERS):
    """The total cost of the best one decision for these rounds, and the multipliers."""
    posed = [posed_by_meters(grid, t, live[t - 1], corners) for t in rounds]
    base, linear, quadratic = map(np.array, zip(*posed, strict=True))
    size, count = quadratic.shape[1], len(rounds)
    rows, limits = np.vstack(linear[:, 1:].swapaxes(0, 1)), -base[:, 1:].T.ravel()
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    solution = clarabel.DefaultSolver(
        sparse.diags(2 * quadratic.sum(axis=0), format="csc"),
        linear[:, 0].sum(axis=0),
        sparse.csc_matrix(np.vstack([rows, np.eye(size), -np.eye(size)])),
        np.concatenate([limits, np.ones(size), np.zeros(size)]),
        [clarabel.ZeroConeT(count), clarabel.NonnegativeConeT(len(rows) - count + 2 * size)],
        settings,
    ).solve()
    if "Infeasible" in str(solution.status):
        return np.nan, np.full(len(rows), np.nan)
    return base[:, 0].sum() + solution.obj_val, solution.z[: len(rows)]


def with_outage(grid, rounds, node, first, last):
    live, _ = all_live(grid, rounds)
    live[first - 1 : last, node] = False
    return live, np.array([grid.share(members) for members in live])


@pytest.mark.parametrize(
    ("case", "cost", "digits"),
    [
        ("case9", 5216.0266, 4),
        ("case14", 7642.5918, 4),
        ("case118", 125947.8814, 4),
        ("case300", 706292.3242, 4),  # with the 1.3 MW of Gs, as in PYPOWER
        ("case_RTS_GMLC", 225806.07, 2),
        ("pglib_opf_case24_ieee_rts", 61001.24, 2),
    ],
)
def test_published_optima(case, cost, digits):
    assert round(optimum(build(case))[0], digits) == cost


def test_the_published_price_of_rts_gmlc():
    assert round(optimum(build("case_RTS_GMLC"))[1], 2) == 34.01


def test_wood_and_wollenbergs_three_units(tmp_path):
    grid = build(write(tmp_path, "u.csv", THREE_UNITS), load=850)
    assert np.round(optimum(grid), 3).tolist() == [8194.356, 9.148]
    published = sum(measure(grid, node, mw) for node, mw in enumerate([393.2, 334.6, 122.2]))
    assert published == pytest.approx([8194.356, 0], abs=1e-3)


@pytest.mark.parametrize(
    "keys",
    [{}, {"co2_cap": 240}, {"co2_cap": 200, "fuel_drift": 0.3}, {"load": 330, "co2_cap": 200}],
)
@pytest.mark.parametrize("down", [0, 1, 3])
def test_each_rounds_optimum_is_the_solvers(tmp_path, keys, down):
    grid = mixed(tmp_path, **keys)
    live, shares = with_outage(grid, 36, down, 12, 24)
    optima = dynamic(grid, live, shares)
    for t in (1, 8, 11, 12, 18, 21, 24, 25, 36):
        cost, multipliers = solver_optimum(grid, [t], live)
        assert optima.losses[t - 1] == pytest.approx(cost, rel=1e-6, nan_ok=True)
        assert optima.multipliers[t - 1] == pytest.approx(multipliers, abs=2e-3, nan_ok=True)
    assert "co2_cap" not in keys or np.nanmax(optima.multipliers[:, 1]) > 1


def test_a_round_that_the_live_units_cannot_meet_has_no_optimum(tmp_path):
    grid = build(write(tmp_path, "u.csv", THREE_UNITS), load=850)
    live, shares = with_outage(grid, 5, 0, 2, 3)
    assert np.isnan(dynamic(grid, live, shares).losses).tolist() == [0, 1, 1, 0, 0]
    with pytest.raises(Undefined, match="no fixed dispatch"):
        static(grid, live, shares)


@pytest.mark.parametrize("keys", [{"co2_cap": 240, "fuel_drift": 0.3}, {"load": 330}])
def test_optima_do_not_depend_on_how_the_rounds_are_cut(tmp_path, monkeypatch, keys):
    grid = mixed(tmp_path, **keys)
    members = with_outage(grid, 150, 3, 40, 90)
    whole = dynamic(grid, *members)
    monkeypatch.setattr(market, "CHUNK", 1)
    cut = dynamic(grid, *members)
    assert cut.losses == pytest.approx(whole.losses, rel=1e-10)
    assert cut.path_length == pytest.approx(whole.path_length, rel=1e-5)


def test_the_path_is_the_megawatts_that_the_optimum_moves(tmp_path):
    load = write(tmp_path, "load.csv", "load\n400\n900\n700\n")
    grid = build(write(tmp_path, "u.csv", THREE_UNITS), load=load)
    assert dynamic(grid, *all_live(grid, 200)).path_length == pytest.approx(500 + 200)


def test_at_a_constant_load_the_best_fixed_dispatch_is_each_rounds():
    grid = build("case118")
    assert static(grid, *all_live(grid, 5000)) == pytest.approx(5000 * 125947.8814)


@pytest.mark.parametrize("capped", [False, True])
@pytest.mark.parametrize("weather", [False, True])
@pytest.mark.parametrize("outage", [False, True])
def test_the_best_fixed_dispatch_is_the_solvers(tmp_path, capped, weather, outage):
    keys = {"fuel_drift": 0.3, "rounds_per_step": 2, "co2_cap": 160 if capped else None}
    if weather:
        grid, corners = mixed(tmp_path, 14, load=250, **keys), CORNERS
    else:
        grid = build(write(tmp_path, "u.csv", MIXED_UNITS), 14, load=400, **keys)
        corners = [CORNERS[0], (0, 90), *CORNERS[2:5], (0, 60)]
    live, shares = with_outage(grid, 14, 4, 5, 9) if outage else all_live(grid, 14)
    best, _ = solver_optimum(grid, range(1, 15), live, corners)
    assert static(grid, live, shares) == pytest.approx(best, rel=1e-6)


def test_a_fixed_share_of_changing_wind_cannot_help_with_a_cap(tmp_path):
    grid = mixed(tmp_path, load=330, co2_cap=165)
    assert np.isfinite(dynamic(grid, *all_live(grid, 31)).losses).all()
    with pytest.raises(Undefined, match="the load and the cap"):
        static(grid, *all_live(grid, 31))


def test_a_fleet_with_nothing_to_decide(tmp_path):
    grid = build(write(tmp_path, "u.csv", "name,min,max,c1\na,5,5,10\nb,7,7,20\n"), load=12)
    assert dynamic(grid, *all_live(grid, 3)).losses.tolist() == [190] * 3
    assert static(grid, *all_live(grid, 3)) == 570


def test_no_fixed_dispatch_follows_a_moving_load(tmp_path):
    for grid in (mixed(tmp_path), mixed(tmp_path, availability=[], load_columns=["load"])):
        with pytest.raises(Undefined, match="no fixed dispatch meets the load in every round"):
            static(grid, *all_live(grid, 31))


def test_the_demos_cap_binds_for_part_of_its_day():
    scenario = load_scenario("demo")
    grid = Grid.build(scenario)
    optima = dynamic(grid, *all_live(grid, scenario.rounds))
    assert (len(grid.names), scenario.rounds, grid.notes) == (12, 1440, [])
    assert {fuel for (fuel,) in grid.unit_fuels} == {"coal", "gas", "wind", "solar"}
    assert np.isfinite(optima.losses).all()
    assert 0.1 < (optima.multipliers[:, 1] > 0).mean() < 0.5


def test_the_demos_load_can_be_met_without_any_one_unit():
    grid = Grid.build(load_scenario("demo", {"problem.co2_cap": 5000}))
    for node in range(12):
        assert np.isfinite(dynamic(grid, *with_outage(grid, 1440, node, 1, 1440)).losses).all()

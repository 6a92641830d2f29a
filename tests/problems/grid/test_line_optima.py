from types import SimpleNamespace

import clarabel
import numpy as np
import pytest
from pypower.api import ext2int, makeBdc, ppoption, rundcopf
from pypower.idx_brch import ANGMAX, ANGMIN, BR_STATUS, PF, RATE_A
from pypower.idx_bus import GS, LAM_P, PD
from pypower.idx_gen import PG, PMAX, PMIN
from scipy import sparse
from scipy.optimize import milp
from support.problems.grids import MIXED_DAY, MIXED_UNITS, all_live, write
from support.problems.networks import build_with, flows, for_pypower, optima, scenario, trip

import dualcast
from dualcast.core.analysis.terms import Undefined
from dualcast.core.errors import InputError
from dualcast.problems.grid.optimum.congested import CongestedMarket, Spans

RING = "from,to,x,rating\nnorth,south,0.1,45\nsouth,east,0.2,60\neast,north,0.15,110\n"


@pytest.mark.parametrize(
    ("case", "cost"),
    [
        ("5_pjm", 17_479.897),
        ("24_ieee_rts__api", 148_857.401),
        ("30_ieee", 7_504.440),
        ("39_epri", 136_816.156),
        ("118_ieee", 93_132.679),
        ("118_ieee__api", 234_168.634),
        ("162_ieee_dtc", 101_268.294),
        ("300_ieee", 517_585.535),
    ],
)
def test_known_optima(case, cost):
    grid = build_with(f"pglib_opf_case{case}", lines=True)
    assert optima(grid).losses == pytest.approx([cost], rel=1e-6)


def by_pypower(name, tripped):
    case = for_pypower(name)
    case["branch"][tripped, BR_STATUS] = 0
    return rundcopf(case, ppoption(VERBOSE=0, OUT_ALL=0))


def by_angles(name):
    """The least cost, or None: by HiGHS, on PYPOWER's matrices, with the angles as unknowns.

    PYPOWER's own solver fails on some cases that are feasible. Each cost is 400 straight pieces.
    """
    case = ext2int(for_pypower(name))
    base, bus, gen, branch = (case[key] for key in ("baseMVA", "bus", "gen", "branch"))
    by_bus, by_branch, bus_shifts, branch_shifts = makeBdc(base, bus, branch)
    points = np.linspace(gen[:, PMIN], gen[:, PMAX], 401).T
    costs = np.array(
        [np.polyval(c[4:7], mw) for c, mw in zip(case["gencost"], points, strict=True)]
    )
    widths, one = np.diff(points).ravel(), sparse.eye_array(len(bus), format="csr")
    at_bus, ends = one[gen[:, 0].astype(int)], branch[:, :2].astype(int)
    pieces = one[gen[:, 0].astype(int).repeat(400)].T
    rows = [
        [-base * by_bus, pieces],
        [base * by_branch, None],
        [one[ends[:, 0]] - one[ends[:, 1]], None],
    ]
    net = bus[:, PD] + bus[:, GS] + base * bus_shifts - gen[:, PMIN] @ at_bus
    lower, upper = (
        np.concatenate((net, way * branch[:, RATE_A] - base * branch_shifts, np.radians(angles)))
        for way, angles in ((-1, branch[:, ANGMIN]), (1, branch[:, ANGMAX]))
    )
    free = np.where(bus[:, 1] == 3, 0, np.inf)
    found = milp(
        np.append(0 * bus[:, 0], np.diff(costs).ravel() / np.maximum(widths, 1e-9)),
        bounds=(np.append(-free, 0 * widths), np.append(free, widths)),
        constraints=(sparse.block_array(rows), lower, upper),
    )
    assert found.success or "infeasible" in found.message
    return found.fun + costs[:, 0].sum() if found.success else None


SMALL_ANGLES = "5_pjm 14_ieee 24_ieee_rts 30_as 39_epri 57_ieee 73_ieee_rts 118_ieee 300_ieee"


@pytest.mark.parametrize("case", SMALL_ANGLES.split())
def test_optima_within_angle_limits(case):
    name = f"pglib_opf_case{case}__sad"
    if cost := by_angles(name):
        assert optima(build_with(name, lines=True)).losses == pytest.approx([cost], rel=1e-6)
    else:
        with pytest.raises(InputError, match="No dispatch keeps the lines within"):
            build_with(name, lines=True)


@pytest.mark.parametrize(("case", "known"), [("3_lmbd", 5_850), ("24_ieee_rts", 79_450)])
def test_pypower_obeys_the_same_angle_limits(case, known):
    name = f"pglib_opf_case{case}__sad"
    (cost,) = optima(build_with(name, lines=True)).losses
    assert cost == pytest.approx(by_pypower(name, [])["f"]) == pytest.approx(known, abs=1)


@pytest.mark.parametrize(("residual", "accepted"), [(1e-8, True), (5e-5, False), (np.nan, False)])
def test_almost_solved_is_an_optimum_only_if_its_residuals_are_small(
    monkeypatch, residual, accepted
):
    grid, solver = build_with("pglib_opf_case5_pjm", lines=True), clarabel.DefaultSolver

    def almost(*problem):
        exact = solver(*problem).solve()
        kept = {name: getattr(exact, name) for name in ("x", "z", "obj_val", "obj_val_dual")}
        found = SimpleNamespace(status="AlmostSolved", r_prim=residual, r_dual=0.0, **kept)
        return SimpleNamespace(solve=lambda: found)

    monkeypatch.setattr(clarabel, "DefaultSolver", almost)
    if accepted:
        assert optima(grid).losses == pytest.approx([17_479.897])
    else:
        with pytest.raises(Undefined, match="stopped short of an optimum"):
            optima(grid)


# 300_ieee has taps, a phase shifter, a negative reactance and Gs.
@pytest.mark.parametrize(("case", "branch"), [("5_pjm", 4), ("118_ieee", 3), ("300_ieee", 389)])
def test_flows_and_bus_prices_are_pypowers_before_and_after_a_trip(case, branch, tmp_path):
    name, fault = f"pglib_opf_case{case}", trip(branch, 2)
    grid = build_with(name, fault, lines=True)
    run = dualcast.simulate(scenario(name, fault, rounds=2, lines=True), tmp_path, report=False)
    for row, tripped in enumerate(([], [branch])):
        theirs = by_pypower(name, tripped)
        assert theirs["success"]
        assert run.optimal_losses[row] == pytest.approx(theirs["f"], rel=1e-6)
        assert run.optimal_bus_prices[row] == pytest.approx(theirs["bus"][:, LAM_P], abs=1e-3)
        ours = flows(grid, theirs["gen"][:, PG], row + 1)
        assert ours == pytest.approx(theirs["branch"][:, PF], abs=1e-5)


@pytest.mark.parametrize(
    "keys",
    [{}, {"co2_cap": 270}, {"fuel_drift": 0.4}, {"co2_cap": 270, "fuel_drift": 0.4}],
    ids=str,
)
def test_blended_optima_are_those_of_each_round(tmp_path, monkeypatch, keys):
    day, rounds = write(tmp_path, "day.csv", MIXED_DAY), 200
    grid = build_with(
        write(tmp_path, "units.csv", MIXED_UNITS.replace("site", "bus")),
        trip(1, 30, 45),
        rounds=rounds,
        lines=write(tmp_path, "lines.csv", RING),
        buses=write(tmp_path, "buses.csv", "bus,load\nnorth,3\nsouth,3\neast,4\n"),
        load=day,
        availability=day,
        **keys,
    )
    live, _ = all_live(grid, rounds)
    live[70:85, 5] = False
    members = live, np.array([grid.share(row) for row in live])
    solves, solve = [], CongestedMarket.solve
    monkeypatch.setattr(CongestedMarket, "solve", lambda *args: solves.append(1) or solve(*args))
    blended = grid.analysis().dynamic(*members)
    assert len(solves) < 0.75 * rounds

    def each_round(spans, stretch, solved, first, last):
        for row in range(first + 1, last):
            solved[row] = spans._exactly(spans._market.pose(stretch, row))

    monkeypatch.setattr(Spans, "_between", each_round)
    exact = grid.analysis().dynamic(*members)
    assert np.isfinite(exact.losses).mean() > 0.8
    assert exact.details["prices"].any()
    assert "co2_cap" not in keys or np.nanmax(exact.multipliers[:, 1]) > 1
    assert blended.losses == pytest.approx(exact.losses, rel=1e-7, nan_ok=True)
    assert blended.multipliers == pytest.approx(exact.multipliers, abs=0.01, nan_ok=True)

"""A fleet that is told no load follows it from one meter."""

import os
import signal

import numpy as np
import pytest
from support.marks import further
from support.problems.grids import MIXED_DAY, MIXED_UNITS, THREE_UNITS, write
from support.problems.networks import scenario, trip
from support.processes import event, pids, reach, sets
from support.virtual import World
from support.watching import drawn, look

import dualcast
from dualcast.broker.membership.roster import opened
from dualcast.core.packing import pack
from dualcast.core.protocol.codec import decode
from dualcast.core.protocol.messages import Bundled, Release, Welcome
from dualcast.core.scenario.loader import load_scenario
from dualcast.problems.grid.devices.model import check_servable

PJM = "pglib_opf_case5_pjm"


@pytest.fixture
def simulate(tmp_path_factory):
    def simulate(units, *faults, rounds=400, top=(), **problem):
        table = scenario(units, *faults, rounds=rounds, metering="totals", **problem) | dict(top)
        return dualcast.simulate(table, tmp_path_factory.mktemp("run"), report=False)

    return simulate


@pytest.fixture
def rising(tmp_path):
    """By a tenth over 600 rounds."""
    return {"load": write(tmp_path, "load.csv", "load\n240\n264\n"), "rounds_per_step": 600}


def imbalance(run):
    load = run.problem.load_by_round(run.rounds)
    return (load - np.nansum(np.hstack(run.reached), axis=1)) / load


def warned(run):
    return {each["kind"]: each["text"] for each in run.summary["warnings"]}


def meter(**keys):
    return {"kind": "meter", "node": 0, **keys}


@pytest.mark.parametrize(
    ("keys", "faults", "most"),
    [
        ({}, [], 0.001),
        ({"response": 0.3}, [], 0.002),
        further({"ramp": 0.02}, [], 0.002),
        further({"noise": 0.002}, [], 0.005),
        ({"meter_node": 3}, [{"kind": "loss", "probability": 0.2}], 0.002),
        ({}, [{"kind": "delay", "seconds": 3.0, "jitter": 2.0}], 0.005),
    ],
    ids=str,
)
def test_it_follows_a_moving_load(simulate, rising, keys, faults, most):
    run = simulate("case14", *faults, rounds=600, **rising, **keys)
    assert run.summary["imbalance"] < most and run.summary["cost_gap"] < most
    assert not warned(run)
    true = np.nansum(run.constraints[:, :, 0], axis=1)
    assert true == pytest.approx(imbalance(run) * run.problem.load_by_round(600), abs=1e-9)
    assert not run.line_losses.any() and run.voltages is None


def test_with_groups_weather_and_a_cap(simulate, tmp_path):
    units, day = write(tmp_path, "u.csv", MIXED_UNITS), write(tmp_path, "day.csv", MIXED_DAY)
    keys = {"load": day, "availability": day, "rounds_per_step": 300, "co2_cap": 270}
    run = simulate(units, rounds=900, group_by="site", **keys)
    assert run.summary["imbalance"] < 0.005 and run.summary["cost_gap"] < 0.005
    assert np.nanmax(run.optimal_multipliers[450:, 1]) > 1 and run.summary["co2_over_cap"] < 0.005


@pytest.mark.further
@pytest.mark.parametrize("learner", ["two-point", "one-point"])
def test_the_papers_learners_find_the_load_too(simulate, tmp_path, learner):
    units = write(tmp_path, "three.csv", THREE_UNITS)
    run = simulate(units, rounds=2000, load=1000, top={"learner": {"kind": learner}})
    assert abs(imbalance(run)[0]) > 0.1 and abs(imbalance(run)[1000:].mean()) < 0.01


def told(table):
    """All that the broker sends the nodes, on the wire: their welcomes, and each round's values."""
    world, welcomes, values = World(load_scenario(table)), {}, {}
    deliver = world.to_client

    def overhear(token, data):
        whole = decode(data)
        for _, message in opened(token, whole) if isinstance(whole, Bundled) else [(0, whole)]:
            if isinstance(message, Welcome):
                welcomes[message.brief["node"]] = pack([message.scenario, message.brief])
            elif isinstance(message, Release):
                values.update({(message.t, int(i)): each for i, each in message.received.items()})
        deliver(token, data)

    world.to_client = overhear
    assert world.start_all().run().outcome.status == "finished"
    return welcomes, values


@pytest.mark.parametrize("keys", [{}, {"lines": True}, {"lines": True, "flow": "ac"}], ids=str)
def test_no_nodes_inputs_contain_the_load(tmp_path, keys):
    """Under another load, a node is told the very same, but for the meter's readings at one."""
    keys = keys | {"watch": [0, 1, 2, 3, 4, 5]} if keys else {}
    day = write(tmp_path, "day.csv", "load\n1\n2\n")
    night = write(tmp_path, "night.csv", "load\n700\n500\n")
    loads = {"load": night}, {"load": day, "load_peak": 800}
    (welcomes, values), (others, other_values) = (
        told(scenario(PJM, rounds=5, metering="totals", meter_node=2, **keys, **each))
        for each in loads
    )
    assert len(welcomes) == 5 and welcomes == others
    differing = {key for key in values if values[key] != other_values[key]}
    assert differing == {(t, 2) for t in range(2, 6)}
    assert {values[key] for key in values.keys() - differing} == {pack(None)}
    assert told(scenario(PJM, rounds=1, load=700))[0] != told(scenario(PJM, rounds=1, load=800))[0]


def test_the_meter_shows_the_last_rounds_imbalance(simulate):
    run = simulate("case14", rounds=30, meter_node=2)
    true = run.constraints[:, :, 0].sum(axis=1)
    assert run.received[0] == [None] * 5
    assert [values[2]["imbalance"] for values in run.received[1:]] == pytest.approx(true[:-1])
    assert run.meter == pytest.approx([*true[:-1], np.nan], nan_ok=True)


def test_noise_and_rounding_apply_to_it(simulate):
    noisy, coarse = (simulate("case14", **keys) for keys in ({"noise": 0.05}, {"resolution": 1e-3}))
    errors = (noisy.meter / noisy.constraints[:, :, 0].sum(axis=1))[:-1]
    assert (errors.mean(), errors.std()) == pytest.approx((1, 0.05), abs=0.01)
    steps = coarse.meter[:-1] / (1e-3 * coarse.problem.capacities.sum())
    assert steps == pytest.approx(steps.round()) and steps.any()
    assert "meter" not in warned(noisy) | warned(coarse)


@pytest.mark.parametrize("case", ["5_pjm", further("30_ieee")])
def test_metered_lines_keep_their_ratings_through_a_trip(simulate, case):
    run = simulate(f"pglib_opf_case{case}", trip(4, 200, 300), rounds=1000, lines=True)
    assert run.summary["overload"] < 0.002 and run.summary["imbalance"] < 0.001
    assert run.summary["cost"] == pytest.approx(run.summary["optimal_cost"], rel=0.002)
    branches, ways = np.divmod(run.problem.watched["limits"], 2)
    assert run.received[250][0]["lines"] == pytest.approx(run.flows[249, branches] * (1 - 2 * ways))


@pytest.mark.parametrize(("case", "node", "heir"), [("case14", 0, 1), ("case30", 5, 0)])
def test_the_next_node_takes_the_meter_over(simulate, case, node, heir):
    crash = {"kind": "crash", "node": node, "round": 200, "restart": 400}
    run = simulate(case, crash, rounds=600, meter_node=node)
    off = np.abs(imbalance(run))
    assert off[199] > 0.05 and off[299:399].max() < 0.005 and off[499:].max() < 0.005
    moves = [(e.round, e.node) for e in run.events if e.kind == "site_meter"]
    assert moves == [(200, heir), (400, node)]
    assert run.optimal_losses[250] > run.optimal_losses[0]  # the whole load is still to be met


@pytest.mark.parametrize("response", [further(1.0), 0.3])
@pytest.mark.parametrize(("fault", "word"), [({"stuck": True}, "frozen"), ({"scale": 0}, "silent")])
def test_with_no_meter_the_units_hold_still(simulate, rising, fault, word, response):
    run = simulate(
        "case14", meter(start=200, end=700, **fault), rounds=900, response=response, **rising
    )
    generation = np.hstack(run.reached).sum(axis=1)
    assert np.abs(generation[200:700] / generation[198] - 1).max() < 0.01
    assert generation[650:700].mean() == pytest.approx(generation[350:400].mean(), rel=2e-4)
    assert np.abs(imbalance(run)[850:]).max() < 0.005
    assert word in warned(run)["meter"]


def test_a_meter_that_freezes_far_from_balance_winds_nothing_up(simulate):
    run = simulate("case14", meter(stuck=True))
    assert abs(run.meter[-2]) > 100 and "frozen" in warned(run)["meter"]
    assert np.abs(imbalance(run)[200:]).max() < abs(imbalance(run)[0])


def test_the_units_follow_a_site_meter_that_lies_but_not_a_units_own(simulate):
    site, own = (simulate("case14", meter(node=node, offset=5)) for node in (0, 1))
    assert imbalance(site)[-1] == pytest.approx(-5 / 259, rel=0.02)
    assert "misread" in warned(site)["meter"]
    assert abs(imbalance(own)[-1]) < 1e-3 and not warned(own)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"problem.meter_node": 5}, "meter_node is 5, but the nodes are 0 to 4"),
        ({"network.lookahead": 2}, 'Remove it, or problem.metering = "totals"'),
        ({"problem.metering": "shares", "problem.flow": "ac"}, "nobody knows the losses"),
    ],
)
def test_what_contradicts_it_is_refused(tmp_path, overrides, message):
    with pytest.raises(dualcast.InputError, match=message):
        dualcast.simulate(scenario("case14", metering="totals"), tmp_path, overrides=overrides)


def test_devices_have_no_meter():
    with pytest.raises(dualcast.InputError, match="needs the site's meter"):
        check_servable(load_scenario(scenario("case14", metering="totals")))


@pytest.mark.further
def test_compare_leaves_out_the_centralised_learners(tmp_path):
    table = scenario("case9", rounds=30, metering="totals")
    found = dualcast.compare(table, tmp_path, realizations=2, candidates=2, jobs=1)
    assert {"tracking", "full-information"} <= found.samples.keys()
    assert sum("no meter shows them" in note for note in found.notes) == 3


def test_the_live_view_shows_the_meter(simulate):
    run = simulate("case14", rounds=20)
    assert np.array_equal(drawn(look(run.folder), "Imbalance")[1:], run.meter[:-1])


@pytest.mark.further
def test_a_killed_reader_and_a_killed_broker(tmp_path, processes):
    keys = {"problem.flow": "ac", "rounds": 10**6, "network.dead_after": 2, "network.period": 0.004}
    out = tmp_path / "out"
    launcher = processes.start("run", "case14", *sets(keys), "--out", out)
    reach(out, 100)
    os.kill(pids(out)["broker"], signal.SIGKILL)
    reach(out, event(out, "resumed").round + 20)
    os.kill(pids(out)["node-0"], signal.SIGKILL)
    reach(out, (moved := event(out, "site_meter", 1).round) + 150)
    launcher.terminate()
    launcher.wait()
    run = dualcast.load(out)
    off = np.abs(np.nansum(run.constraints[:, :, 0], axis=1)) / 259
    assert off[moved - 1] > 0.5 and off[moved + 99 :].max() < 0.005
    assert dualcast.replay(out).identical

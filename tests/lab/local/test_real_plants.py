"""Plants that lag, or are read once or many times a round, in every engine and in the results."""

import csv

import numpy as np
import pytest
from support.problems.grids import MIXED_DAY, MIXED_UNITS, write
from support.problems.lagging import valves
from support.problems.plants import custom
from support.processes import CALM, same_numbers
from support.virtual import World

import dualcast
from dualcast import InputError, RunError
from dualcast.core.record.reader import Record
from dualcast.lab.results.arrays import history_of
from dualcast.lab.results.export import export
from dualcast.lab.results.merge import merge
from dualcast.lab.results.report import write_report

FAULTS = [
    {"kind": "loss", "probability": 0.2},
    {"kind": "crash", "node": 1, "round": 10, "restart": 15},
    {"kind": "crash", "node": 2, "round": 1, "restart": 15},
    {"kind": "crash", "node": 1, "round": 30, "restart": 31},
]
SLOW = {"response": 0.3, "ramp": 0.05, "resolution": 1e-4}
UNALIKE = {"response": [0.4, 1, 1, 0.5, 1], "samples": [0, 1, 3, 2, 0], "noise": 0.01}
PANEL = "Set-point and point reached"


@pytest.fixture
def grid(tmp_path):
    def grid(samples=2, **problem):
        day, units = write(tmp_path, "day.csv", MIXED_DAY), write(tmp_path, "u.csv", MIXED_UNITS)
        files = {"units": units, "load": day, "availability": day, "rounds_per_step": 20}
        return {"rounds": 60, "problem": files | problem, "learner": {"samples": samples}}

    return grid


@pytest.fixture
def simulate(tmp_path):
    def simulate(source, overrides=None, name="simulated"):
        return dualcast.simulate(source, tmp_path / name, overrides=overrides, report=False)

    return simulate


def entries(run):
    return [played.entries.tobytes() for played in Record(run.folder).rounds()]


@pytest.mark.parametrize(
    ("samples", "problem", "route"),
    [
        (1, {}, "direct"),
        (5, {"noise": 0.005}, "relay"),
        ("auto", {"noise": 0.005, "co2_cap": 200, "group_by": "site"}, "direct"),
        (2, SLOW, "direct"),
        ("auto", {**SLOW, "noise": 0.001, "co2_cap": 200, "group_by": "site"}, "relay"),
    ],
)
def test_a_grid_has_the_same_bits_in_the_protocol(samples, problem, route, grid, simulate):
    network = {"route": route, "deadline": 30, "dead_after": 5}
    source = grid(samples, **problem) | {"faults": FAULTS, "network": network}
    world = World(source).start_all().run()
    assert world.entries() == entries(simulate(source)) and world.replays()


@pytest.mark.parametrize(
    ("source", "settings"),
    [
        (valves(), {"network.route": "relay", "private": True}),
        (valves(**UNALIKE), {"learner.samples": "auto"}),
    ],
)
def test_users_plants_have_the_same_bits_as_processes(source, settings, simulate, tmp_path):
    overrides = {**CALM, **settings, "faults": FAULTS}
    real = dualcast.run(source, tmp_path / "real", overrides=overrides, report=False)
    if "private" in settings:
        assert real.reached is None and real.samples is None
        merge(real.folder, [])
    virtual = simulate(source, overrides | {"private": False})
    assert entries(real) == entries(virtual) and same_numbers(dualcast.load(real.folder), virtual)
    assert dualcast.replay(real.folder).identical


def test_a_unit_that_was_dropped_starts_again_from_its_least_output(grid):
    world = World(grid(**SLOW) | {"network": {"deadline": 0.2, "dead_after": 1}}).start_all()
    world.to_round(5)
    world.nodes[0].frozen_until = world.now + 1.5
    (back,) = (played for played in world.run().record.rounds() if played.joined[0])
    assert world.record.layout.all_reached(back.entries)[:1] == pytest.approx([20 + 0.05 * 180])
    assert world.replays()


def test_each_node_takes_the_readings_that_its_plant_allows(simulate):
    crash = {"kind": "crash", "node": 1, "round": 4}
    source = valves(6, response=1, samples=[0, 1, 3, 9, 2])
    run = simulate(source, {"learner.samples": 4, "faults": [crash]})
    assert run.samples.dtype == np.int64
    assert run.samples.tolist() == [[4, 1, 3, 4, 2]] * 3 + [[4, 0, 3, 4, 2]] * 3
    assert [x.shape for x in run.reached] == [(6, 1), (6, 3), (6, 2), (6, 2), (6, 1)]
    assert np.isnan(run.reached[1][3:]).all()


def test_samples_counts_the_calls_to_measure(simulate):
    calls = np.zeros((80, 3), int)

    class Noisy:
        domain, constraints = dualcast.Box([0], [4]), ("==",)

        def __init__(self, node):
            self.node, self.rng = node, np.random.default_rng(node)

        def measure(self, t, x):
            calls[t - 1, self.node] += 1
            return x[0] ** 2 + 0.05 * self.node * self.rng.normal(), [1 - x[0]]

    learner = {"kind": "tracking", "samples": "auto"}
    run = simulate({"rounds": 80, "problem": {"factory": Noisy, "nodes": 3}, "learner": learner})
    assert np.array_equal(run.samples, calls) and calls.max() > calls.min()


def test_losses_are_those_at_the_point_reached(simulate):
    run = simulate(valves(20, tells=[True, True, True, True, False]))
    for node in range(4):
        assert not np.allclose(run.reached[node], run.decisions[node])
        assert run.losses[:, node] == pytest.approx(((run.reached[node] - 2) ** 2).sum(axis=1))
    assert np.array_equal(run.reached[4], run.decisions[4])
    assert (run.samples[1:] == [1, 1, 1, 1, 2]).all()  # a plant seen to lag is probed no more


def test_a_grid_is_scored_by_its_outputs_without_the_meters_rounding(grid, simulate):
    run = simulate(grid(response=0.3, resolution=0.01))
    generation, coal = np.hstack(run.reached).sum(axis=1), run.reached[0][:, 0]
    assert run.constraints[:, :, 0].sum(axis=1) == pytest.approx(
        run.problem.load_by_round(60) - generation
    )
    assert run.losses[:, 0] == pytest.approx(310 + 17 * coal + 0.011 * coal**2)
    assert np.diff(coal) == pytest.approx(0.3 * (run.decisions[0][1:, 0] - coal[:-1]))


@pytest.mark.parametrize(
    ("settings", "told"),
    [
        ({"learner.samples": 0}, r"learner\.samples.*at least 1"),
        ({"learner.samples": 1001}, r"learner\.samples.*at most 1,?000"),
        ({"learner.samples": "many"}, r"learner\.samples.*auto"),
        ({"learner.samples": 1.5}, r"learner\.samples"),
        ({"learner.samples": True}, r"learner\.samples"),
        ({"learner.samples": 1, "learner.kind": "two-point"}, r"does not apply.*\"tracking\""),
        ({"problem.response": 0.5, "learner.kind": "two-point"}, r"allows 1\. .*\"tracking\""),
        ({"problem.response": 0}, r"problem\.response.*above 0"),
        ({"problem.response": 1.5}, r"problem\.response.*at most 1"),
        ({"problem.ramp": 2}, r"problem\.ramp.*at most 1, not 2"),
        ({"problem.ramp": -0.1}, r"problem\.ramp.*above 0"),
        ({"problem.ramp": "fast"}, r"problem\.ramp"),
        ({"problem.resolution": -1}, r"problem\.resolution.*at least 0"),
    ],
)
@pytest.mark.parametrize("command", [dualcast.run, dualcast.simulate])
def test_a_bad_setting_is_refused_with_nothing_written(command, settings, told, grid, tmp_path):
    with pytest.raises(InputError, match=told):
        command(grid(), tmp_path / "out", overrides=settings)
    assert not (tmp_path / "out").exists()


def test_two_point_is_refused_a_users_plant_with_one_meter(simulate):
    with pytest.raises(InputError, match=r'node 3 allows 1 .*learner\.kind = "tracking"'):
        simulate(valves(samples=[0, 2, 0, 1, 0]), {"learner.kind": "two-point"})


@pytest.mark.parametrize(
    ("reached", "told"),
    [
        ("[1, 2]", "`reached` that is not 3 number"),
        ("1.0", "`reached` that is not 3 number"),
        ("'here'", "`reached` that is not 3 number"),
        ("[1, np.nan, 1]", "`reached` with NaN"),
        ("[1, None, 1]", "`reached` with NaN"),
    ],
)
def test_a_bad_point_reached_ends_the_run(reached, told, simulate, tmp_path):
    line = f"if (self.node, t) == (1, 3): return dualcast.Reading(0, [0, 0], {reached})"
    with pytest.raises(RunError, match=f"node 1, in round 3, returned a {told}"):
        simulate(custom(tmp_path, line))


def test_a_reading_without_a_point_is_a_pair(simulate, tmp_path):
    line = "return dualcast.Reading(((x - 2) ** 2).sum(), [1.5 - x.sum(), x[0] - 1.2])"
    reading = simulate(custom(tmp_path, line), name="reading")
    assert entries(reading) == entries(simulate(custom(tmp_path)))


@pytest.mark.parametrize("lags", [False, True])
@pytest.mark.parametrize("kind", ["grid", "custom"])
def test_the_report_and_the_export_show_the_point_reached_where_it_differs(
    kind, lags, grid, simulate, tmp_path
):
    make = grid if kind == "grid" else valves
    run = simulate(make(response=0.3 if lags else 1), {"faults": FAULTS})
    assert history_of(run).lagging == lags
    assert (PANEL in write_report(run).read_text("utf-8")) == lags
    export(run, tmp_path / "csv")
    with open(tmp_path / "csv" / "decisions.csv", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert ("reached" in rows[0]) == lags
    if lags:
        reached = np.hstack(run.reached).ravel()
        assert [float(row["reached"]) for row in rows] == reached[~np.isnan(reached)].tolist()

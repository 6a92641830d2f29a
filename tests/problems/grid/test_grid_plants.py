import numpy as np
import pytest
from support.problems.grids import MIXED_DAY, MIXED_UNITS, build, measure, mixed, write

from dualcast.core.scenario.loader import load_scenario
from dualcast.problems.grid.problem import Grid

EVERYTHING = {"co2_cap": 300, "fuel_drift": 0.2, "noise": 0.01}


def random_points(grid, nodes, count, rng):
    """(nodes, count, p), within the domains."""
    domains = grid.plants([grid.brief(node) for node in nodes]).domains
    return np.array([rng.uniform(d.lower, d.upper, (count, len(d.lower))) for d in domains])


def same(first, second):
    return first.keys() == second.keys() and all(np.array_equal(first[k], second[k]) for k in first)


def test_constraints_sum_to_load_less_generation_and_co2_less_cap(tmp_path):
    grid = mixed(tmp_path, co2_cap=300)
    decisions = [100, 0.5, 60, 80, 10, 1]
    total = sum(measure(grid, node, x, t=16) for node, x in enumerate(decisions))
    generation = 100 + 0.5 * 37.5 + 60 + 80 + 10 + 34
    assert total == pytest.approx([2120 + 1942.8 + 1650 + 410, 395 - generation, 212.5 - 300])
    assert grid.plants([grid.brief(0)]).senses == ("==", "<=")


def test_the_live_nodes_share_the_whole_load_by_capacity(tmp_path):
    grid = mixed(tmp_path, co2_cap=300, relax_minimums=True)
    share = grid.share(np.arange(6) != 0)
    parts = np.array([measure(grid, node, 0, share=share)[1:] for node in range(1, 6)])
    assert parts == pytest.approx(np.outer([90, 160, 120, 140, 60], [260, -300]) / 570)


def test_wind_decides_a_share_and_is_reported_in_megawatts(tmp_path):
    grid = mixed(tmp_path)
    (domain,) = grid.plants([grid.brief(1)]).domains
    assert (domain.lower.tolist(), domain.upper.tolist()) == ([0], [1])
    mw = grid.outputs(np.array([1, 11, 16, 21]), np.full((4, 6), 0.5))
    assert mw[:, 1].tolist() == [40, 27.5, 18.75, 10] and (mw[:, 0] == 0.5).all()


def test_a_brief_tells_nothing_of_other_nodes_units(tmp_path):
    grid = mixed(tmp_path, **EVERYTHING)
    units = MIXED_UNITS.replace("120,29,0.023,0.4", "500,33,0.05,0.45")
    day = write(tmp_path, "other_day.csv", MIXED_DAY.replace(",47", ",40"))
    keys = {"load": day, "availability": day, "rounds_per_step": 10, **EVERYTHING}
    other = build(write(tmp_path, "other.csv", units), 31, **keys)
    changed = [node for node in range(6) if not same(grid.brief(node), other.brief(node))]
    assert changed == [2, 5]
    brief = grid.brief(1)
    assert brief["load"] * brief["load_shape"] == pytest.approx(grid.load * 90 / 770)


@pytest.mark.parametrize("group_by", [None, "site"])
def test_values_are_the_same_to_the_bit_in_any_batch(tmp_path, group_by):
    grid, rng = mixed(tmp_path, group_by=group_by, **EVERYTHING), np.random.default_rng(1)
    nodes = np.arange(len(grid.names))
    for t in (1, 17, 200):
        points = random_points(grid, nodes, 2, rng)
        together = grid.plants([grid.brief(node) for node in nodes]).measure(t, points, 1.25)
        for batch in [*nodes[:, None], rng.permutation(nodes)[:-1]]:
            plants = grid.plants([grid.brief(node) for node in batch])
            assert np.array_equal(plants.measure(t, points[batch], 1.25), together[batch])


def test_long_sums_are_the_same_to_the_bit_in_any_batch(tmp_path):
    rows = [f"u{k},{k % 3},{50 + k},{10 + k / 7},0.01,0.0001" for k in range(60)]
    path = write(tmp_path, "cubic.csv", "\n".join(["name,bus,max,c1,c2,c3", *rows]))
    grid = build(path, load=900, group_by="bus")
    points = np.asfortranarray(random_points(grid, range(3), 2, np.random.default_rng(2)))
    together = grid.plants([grid.brief(node) for node in range(3)]).measure(1, points, 1.0)
    for node in range(3):
        alone = grid.plants([grid.brief(node)]).measure(1, points[[node]], 1.0)
        assert np.array_equal(alone[0], together[node])


def test_a_restored_grid_needs_no_files(tmp_path):
    day, units = write(tmp_path, "day.csv", MIXED_DAY), write(tmp_path, "u.csv", MIXED_UNITS)
    problem = {"units": units, "load": day, "availability": day, **EVERYTHING}
    scenario = load_scenario({"problem": problem})
    grid = Grid.build(scenario)
    day.unlink()
    units.unlink()
    restored = Grid.restore(scenario, grid.data())
    assert all(same(grid.brief(node), restored.brief(node)) for node in range(6))


def test_fuel_prices_drift_slowly_within_their_range_and_by_fuel(tmp_path):
    def factors(node, seed=1):
        grid = mixed(tmp_path, fuel_drift=0.2, seed=seed)
        plants, point = grid.plants([grid.brief(node)]), np.full((1, 1, 1), 50.0)
        costs = np.array([plants.measure(t, point, 1.0)[0, 0, 0] for t in range(1, 900)])
        return costs / measure(mixed(tmp_path), node, 50)[0]

    coal = factors(0)
    assert 0.8 <= coal.min() < 0.9 and 1.1 < coal.max() <= 1.2
    assert np.abs(np.diff(coal)).max() <= 0.4 / 60
    assert factors(3) == pytest.approx(coal)
    assert not np.allclose(factors(2), coal) and not np.allclose(factors(0, seed=2), coal)


def test_noise_is_a_share_of_each_reading_and_fresh_for_each(tmp_path):
    grid = mixed(tmp_path, load=300, noise=0.01)
    plants, points = grid.plants([grid.brief(0)]), np.full((1, 2, 1), 100.0)
    readings = np.array([plants.measure(t, points, 1.0)[0] for t in range(1, 3001)])
    errors = ((readings - [2120, 300 * 200 / 770 - 100]) / [2120, 100]).reshape(-1, 4)
    assert errors.mean(axis=0) == pytest.approx(0, abs=1e-3)
    assert np.cov(errors.T) / 0.01**2 == pytest.approx(np.eye(4), abs=0.1)


def test_a_noise_seed_changes_the_noise_and_keeps_the_fuel_prices(tmp_path):
    point = np.full((1, 1, 1), 100.0)
    for noise in (0, 0.01):
        brief = mixed(tmp_path, fuel_drift=0.2, noise=noise).brief(0)
        own, other = (
            Grid.plants([b]).measure(5, point, 1) for b in (brief, brief | {"noise_seed": 9})
        )
        assert np.array_equal(own, other) == (noise == 0)


@pytest.mark.parametrize("group_by", [None, "site"])
def test_true_values_are_the_readings_without_noise(tmp_path, group_by):
    noisy = mixed(tmp_path, group_by=group_by, **EVERYTHING)
    exact = mixed(tmp_path, group_by=group_by, **EVERYTHING | {"noise": 0})
    rng = np.random.default_rng(3)
    shares = rng.uniform(1, 2, 130)
    played = [random_points(noisy, [node], 130, rng)[0] for node in range(len(noisy.names))]
    rounds = np.arange(1, 131)
    true = noisy.true_values(rounds, noisy.outputs(rounds, np.hstack(played)), shares, None)
    for node, decisions in enumerate(played):
        readings = [
            measure(exact, node, *x, t=t, share=shares[t - 1]) for t, x in enumerate(decisions, 1)
        ]
        assert np.array_equal(true[:, node], readings)


def test_the_constraint_bound_holds_and_is_nearly_reached(tmp_path):
    grid, rng = mixed(tmp_path, co2_cap=300), np.random.default_rng(4)
    plants = grid.plants([grid.brief(node) for node in range(6)])
    points = random_points(grid, range(6), 200, rng)
    values = np.array([plants.measure(t, points, 1.0)[..., 1:] for t in range(1, 32)])
    reached = np.abs(values).max(axis=(0, 2, 3)) / plants.constraint_bounds
    assert (reached <= 1).all() and (reached > 0.8).all()

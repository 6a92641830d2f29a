import numpy as np
import pytest

from dualcast.core.errors import InputError
from dualcast.core.model.domains import Ball, Box, describe


def random_box(rng):
    p, scale = rng.integers(1, 7), 10.0 ** rng.integers(-4, 7)
    lower = rng.normal(size=p) * scale * 10
    return Box(lower, lower + rng.random(p) * scale * (rng.random(p) < 0.8)), scale


def random_ball(rng):
    scale = 10.0 ** rng.integers(-4, 7)
    return Ball(rng.normal(size=rng.integers(1, 7)) * scale * 100, scale), scale


def holds(domain, x):
    if isinstance(domain, Box):
        return bool(np.all((domain.lower <= x) & (x <= domain.upper)))
    return np.linalg.norm(x - domain.centre) <= domain.radius


@pytest.mark.parametrize("make", [random_box, random_ball])
def test_a_projection_is_the_nearest_point_inside(make):
    rng = np.random.default_rng(1)
    for _ in range(500):
        domain, scale = make(rng)
        x, y = domain.centre + rng.normal(size=(2, len(domain.centre))) * scale * 2
        near, other = domain.project(x), domain.project(y)
        assert holds(domain, near)
        assert np.dot(x - near, other - near) <= 1e-9 * scale**2
        assert np.linalg.norm(near - other) <= np.linalg.norm(x - y) + 1e-9 * scale
        np.testing.assert_allclose(domain.project(near), near, rtol=0, atol=1e-11 * scale)
        assert np.linalg.norm(near - domain.centre) <= domain.outer_radius + 1e-9 * scale


@pytest.mark.parametrize("make", [random_box, random_ball])
def test_points_of_the_inner_ball_stay_where_they_are(make):
    rng = np.random.default_rng(2)
    for _ in range(300):
        domain, _ = make(rng)
        u = rng.normal(size=len(domain.centre))
        u /= np.linalg.norm(u)
        if isinstance(domain, Box):
            u *= domain.upper > domain.lower
        x = domain.centre + 0.999 * domain.inner_radius * u
        assert np.array_equal(domain.project(x), x)


def test_a_coordinate_with_no_width_does_not_shrink_the_inner_radius():
    assert Box([0, 5, 0], [10, 5, 4]).inner_radius == 2
    assert Box([5], [5]).inner_radius == 0


@pytest.mark.parametrize(
    ("kind", "arguments", "complaint"),
    [
        (Box, ([1], [0]), "lower <= upper"),
        (Box, ([0, 0], [1]), "one length"),
        (Box, ([0], [np.inf]), "finite"),
        (Box, (["a"], [1]), "list of numbers"),
        (Ball, ([0], 0), "positive"),
        (Ball, ([0], np.nan), "positive"),
        (Ball, ([[0]], 1), "flat"),
    ],
)
def test_an_impossible_domain_is_refused(kind, arguments, complaint):
    with pytest.raises(InputError, match=complaint):
        kind(*arguments)


def test_a_subclass_is_described_as_the_users_own():
    class Dented(Box):
        pass

    assert describe(Box([0], [2])) == {"kind": "box", "lower": [0], "upper": [2]}
    assert describe(Dented([0], [2]))["kind"] == "own"

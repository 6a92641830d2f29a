import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dualcast.core.errors import InputError
from dualcast.core.model.domains import Ball, Box, describe


def vectors(size, least=-4.0, most=4.0):
    return st.lists(st.floats(least, most), min_size=size, max_size=size).map(np.array)


@st.composite
def domains(draw, kind):
    """A domain, perhaps far from the origin or flat in some coordinates, and its scale."""
    size, scale = draw(st.integers(1, 6)), 10.0 ** draw(st.integers(-4, 6))
    if kind is Ball:
        return Ball(draw(vectors(size)) * scale * 100, scale), scale
    lower, widths = draw(vectors(size)) * scale * 10, draw(vectors(size, 0, 1)).round(3)
    return Box(lower, lower + widths * scale), scale


def holds(domain, x):
    if isinstance(domain, Box):
        return bool(np.all((domain.lower <= x) & (x <= domain.upper)))
    return np.linalg.norm(x - domain.centre) <= domain.radius


@pytest.mark.parametrize("kind", [Box, Ball])
@settings(max_examples=200)
@given(data=st.data())
def test_a_projection_is_the_nearest_point_inside(kind, data):
    domain, scale = data.draw(domains(kind))
    x, y = (domain.centre + data.draw(vectors(len(domain.centre))) * scale for _ in "xy")
    near, other = domain.project(x), domain.project(y)
    assert holds(domain, near)
    assert np.dot(x - near, other - near) <= 1e-9 * scale**2
    assert np.linalg.norm(near - other) <= np.linalg.norm(x - y) + 1e-9 * scale
    np.testing.assert_allclose(domain.project(near), near, rtol=0, atol=1e-11 * scale)
    assert np.linalg.norm(near - domain.centre) <= domain.outer_radius + 1e-9 * scale


@pytest.mark.parametrize("kind", [Box, Ball])
@given(data=st.data())
def test_points_of_the_inner_ball_stay_where_they_are(kind, data):
    domain, _ = data.draw(domains(kind))
    u = data.draw(vectors(len(domain.centre)))
    if kind is Box:
        u *= domain.upper > domain.lower
    x = domain.centre + 0.999 * domain.inner_radius * u / max(np.linalg.norm(u), 1e-3)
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

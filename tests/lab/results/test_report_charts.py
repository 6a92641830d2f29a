import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dualcast.core.analysis.chart import Chart, Series
from dualcast.core.analysis.words import number
from dualcast.lab.results.report import axes
from dualcast.lab.results.report.axes import Timeline
from dualcast.lab.results.report.chart import COLUMNS, draw, envelope, extremes


def drawn(scale, *series):
    rounds = len(series[0].values)
    timeline = Timeline(rounds, "Round", [], np.zeros(rounds, bool), [])
    return draw(Chart("title", "axis", series, scale=scale), timeline)


@given(
    rounds=st.sampled_from([961, 100_000]) | st.integers(1000, 20_000),
    places=st.lists(st.integers(0, 960), min_size=3, max_size=3, unique=True),
)
def test_thinning_keeps_the_ends_and_any_spike_dip_or_gap(rounds, places):
    values = np.random.default_rng(rounds).random(rounds)
    special = np.array(places) * (rounds - 1) // 960
    values[special] = 9, -9, np.nan
    kept = extremes(values)
    assert {0, rounds - 1, *special} <= set(kept) and 0 <= min(kept) <= max(kept) < rounds
    assert len(kept) <= 2 * COLUMNS + 3
    _, low, high = envelope(values, values)
    assert (low.min(), high.max()) == (-9, 9)


def test_a_long_run_makes_a_small_chart():
    noise = np.random.default_rng(6).random(100_000)
    series = Series("a", noise), Series("b", noise, style="layer")
    assert len(drawn("linear", *series, Series("c", noise, style="band", lows=-noise))) < 40_000


@settings(max_examples=500)
@given(
    digits=st.integers(-40_000, 40_000),
    power=st.integers(-16, 7),
    width=st.just(0) | st.floats(-14, 12).map(lambda power: 10.0**power),
)
def test_an_axis_holds_its_range_and_has_a_few_distinct_labels(digits, power, width):
    low = digits * 10.0**power
    axis = axes.linear(low, low + width)
    labels = [label for _, label in axis.ticks]
    assert axis.low <= low <= low + width <= axis.high
    assert 2 <= len(set(labels)) == len(labels) <= 8
    assert max(map(len, labels)) <= 11


@pytest.mark.parametrize("scale", ["linear", "count", "settled", "log", "auto"])
@pytest.mark.parametrize(
    "values", [[0.0], [np.nan] * 3, [5.0] * 50, [-1e100, 1e100], [5e-324, 0], [-3, np.nan, 2]]
)
def test_odd_values_give_finite_coordinates(scale, values):
    values = np.array(values)
    svg = drawn(scale, Series("a", values), Series("b", values, style="band", lows=values))
    assert not re.search("nan|inf", svg)


def test_a_chart_says_when_it_leaves_out_a_wild_start():
    values = np.concatenate(([900.0], np.linspace(40, 41, 99)))
    assert "the full range is 40 to 900" in drawn("settled", Series("price", values))
    assert "full range" not in drawn("settled", Series("price", values[::-1]))


def test_numbers_read_well():
    values = [0.0, -0.0, 125947.88, 999.96, -24.341, 100, 0.00012, 3.2e-9, 1.7e12]
    texts = ["0", "0", "125,948", "1,000", "−24.34", "100", "0.00012", "3.2e−9", "1.7e12"]
    assert list(map(number, values)) == texts

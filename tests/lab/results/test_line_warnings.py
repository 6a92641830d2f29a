"""An overload is told of, with its true cause."""

from dataclasses import replace

import numpy as np
import pytest
from support.problems.triangle import congestion, triangle

import dualcast
from dualcast.lab.results.arrays import history_of
from dualcast.problems.grid.lines import study


@pytest.fixture
def simulate(tmp_path):
    def simulate(overrides=None, out="run", **options):
        scenario = triangle(tmp_path, **options)
        return dualcast.simulate(scenario, tmp_path / out, overrides=overrides, report=False)

    return simulate


def warned(run):
    found = {each["kind"]: each["text"].replace("\xa0", " ") for each in run.summary["warnings"]}
    assert len(found) == len(run.summary["warnings"])
    return found


def trip(branch, round, **more):
    return {"faults": [{"kind": "line", "branch": branch, "round": round, **more}]}


def test_the_example_is_quiet(tmp_path):
    assert not warned(congestion(tmp_path))


def test_with_lines_off_an_overload_names_the_line_and_the_setting(simulate):
    run = simulate(lines=False)
    (text,) = warned(run).values()
    assert "125.0 % on branch 1 (bus 1 to 3)" in text and "`problem.lines = true`" in text
    assert run.summary["overload"] == pytest.approx(0.25, abs=1e-3)
    assert (run.summary["worst_line"], run.summary["lowest_price"]) == (1, None)


@pytest.mark.parametrize("lines", [False, True])
@pytest.mark.parametrize("ratings", [(0, 0, 0), (200, 200, 200)])
def test_lines_with_room_are_quiet(simulate, ratings, lines):
    run = simulate(ratings=ratings, lines=lines)
    assert not warned(run) and run.summary["overload"] == 0


def test_ratings_out_of_reach_are_not_blamed_on_the_learner(simulate):
    found = warned(simulate(trip(2, 350), dear=20))
    assert "ratings were out of reach: in 251 late rounds" in found["overloaded_lines"]
    assert "branch 2 (bus 2 to 3) out" in found["overloaded_lines"]
    assert "nothing was feasible within the lines' ratings" in found["unmet_constraint"]
    assert not any("more `rounds`" in text for text in found.values())


def test_a_lack_of_capacity_is_not_blamed_on_the_ratings(simulate):
    faults = [{"kind": "crash", "node": node, "round": 350} for node in (0, 1)]
    found = warned(simulate({"faults": faults}, dear=20))
    assert "out of reach" in found["unmet_constraint"]
    assert not any("ratings" in text for text in found.values())


def test_a_line_that_was_not_watched_is_named_and_watching_it_mends_the_run(simulate, monkeypatch):
    monkeypatch.setattr(study, "NEAR", 2)
    (text,) = warned(simulate()).values()
    assert "did not watch branch 1" in text and "`problem.watch = [1]`" in text
    assert not warned(simulate({"problem.watch": [1]}, "again"))


def test_a_run_that_ends_overloaded_warns_though_its_mean_is_small(simulate):
    run = simulate(trip(2, 600))
    text = warned(run)["overloaded_lines"]
    assert run.summary["overload"] < 0.005
    assert (
        "ended with 1 round of overload" in text and "branch 1" in text and "more `rounds`" in text
    )


def test_a_lost_learner_is_blamed_for_lines_that_the_optimum_leaves_idle(simulate):
    theorem = {"learner.kind": "one-point", "learner.steps": "theorem", "rounds": 20}
    text = warned(simulate(theorem, ratings=(60, 200, 200), dear=2000))["overloaded_lines"]
    assert "problem.watch" not in text and "tracking" in text


@pytest.mark.parametrize(
    ("overrides", "factor", "kinds"),
    [
        ({}, 1.001, []),
        ({}, 1.003, ["high_loss"]),
        ({}, 0.997, ["unmet_constraint"]),
        ({"problem.response": 0.9}, 1.003, []),
        ({"problem.lines": False}, 1.003, []),
    ],
)
def test_a_steady_run_with_lines_is_held_to_a_fifth_of_a_percent(
    simulate, overrides, factor, kinds
):
    run = simulate(overrides, ratings=(200, 200, 200))
    history = history_of(run)
    history = replace(history, tally=history.tally._replace(loss=factor * history.total_loss))
    assert [each.kind for each in run.problem.analysis().warnings(history, [])] == kinds


def test_islands_must_balance_each_by_itself(simulate):
    islands = {"ratings": (0, 0, 0), "joined": 0, "second": 30}
    (text,) = warned(simulate(lines=False, **islands)).values()
    assert "bus 2 had up to 30 MW too little" in text and "`problem.lines = true`" in text
    run = simulate(out="on", **islands)
    assert not warned(run) and np.allclose(run.decisions[1][-1], 30, atol=0.1)

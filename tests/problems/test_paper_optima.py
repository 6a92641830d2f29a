import numpy as np
import pytest
from scipy.optimize import minimize

from dualcast.core.analysis.terms import Undefined
from dualcast.core.scenario.schema import Scenario
from dualcast.problems.custom.problem import Custom, CustomSettings
from dualcast.problems.paper import optimum
from dualcast.problems.paper.optimum import solve, solve_inside
from dualcast.problems.paper.plants import HALF_WIDTH
from dualcast.problems.paper.problem import Paper, PaperSettings


def functions(problem, live):
    briefs = [problem.brief(node) for node in range(len(problem.names))]
    return optimum.functions(problem.plants(briefs), live)


def example(nodes, dimension, rounds):
    settings = PaperSettings(kind="paper", nodes=nodes, dimension=dimension)
    return Paper(Scenario(problem=settings)), np.ones((rounds, nodes), dtype=bool)


def by_clarabel(problem, live):
    for _, f, g in functions(problem, live):
        for row in range(len(f.root)):
            x, multipliers = solve(f.at(row).gram, f.linear[row], [g.at(row)], HALF_WIDTH)
            yield f.at(row).total(x), multipliers[0], x


@pytest.mark.parametrize(("nodes", "dimension"), [(50, 6), (1, 6), (2, 2), (20, 1)])
def test_each_rounds_optimum_is_clarabels(nodes, dimension):
    problem, live = example(nodes, dimension, 30)
    optima = problem.analysis().dynamic(live, np.ones(30))
    losses, multipliers, _ = zip(*by_clarabel(problem, live), strict=True)
    assert optima.losses == pytest.approx(losses, rel=1e-6, abs=1e-6)
    assert optima.multipliers[:, 0] == pytest.approx(multipliers, rel=2e-3, abs=1e-3)


def test_the_shortcut_serves_the_papers_size_and_owns_up_where_the_box_binds():
    def served(nodes, dimension):
        _, f, g = next(functions(*example(nodes, dimension, 60)))
        return solve_inside(f, g, HALF_WIDTH)[2].mean()

    assert served(50, 6) > 0.9
    assert 0 < served(50, 1) < 1


def test_path_length_skips_a_node_while_it_is_down(monkeypatch):
    monkeypatch.setattr(optimum, "ENTRIES_AT_ONCE", 4 * 9 * 5)  # five rounds at a time
    problem, live = example(4, 3, 12)
    live[3:7, 2] = False
    x = np.array([x for _, _, x in by_clarabel(problem, live)])
    moves = np.linalg.norm(x[1:] - x[:-1], axis=2)[live[1:] & live[:-1]]
    optima = problem.analysis().dynamic(live, np.ones(12))
    assert optima.path_length == pytest.approx(moves.sum(), rel=1e-3)


def by_measuring(problem, live, rounds):
    """The best decision for all of these rounds, from the plants' values alone."""
    n, p = live.shape[1], problem.dimension
    plants = problem.plants([problem.brief(node) for node in range(n)])

    def sums(x):
        points = x.reshape(n, 1, p)
        return np.array([plants.measure(t, points, 1.0)[live[t - 1], 0].sum(0) for t in rounds])

    best = minimize(
        lambda x: sums(x)[:, 0].mean(),
        np.zeros(n * p),
        method="SLSQP",
        constraints={"type": "ineq", "fun": lambda x: -sums(x)[:, 1]},
        bounds=[(-HALF_WIDTH, HALF_WIDTH)] * (n * p),
        tol=1e-10,
    )
    return best.fun * len(rounds), sums(best.x)[:, 1].max()


def test_both_optima_match_a_search_on_the_plants_of_the_live_nodes(monkeypatch):
    monkeypatch.setattr(optimum, "CUTS_AT_ONCE", 1)
    problem, live = example(2, 2, 25)
    live[5:20, 1] = False
    total, largest = by_measuring(problem, live, range(1, 26))
    assert largest == pytest.approx(0, abs=1e-6), "the constraint should bind in this case"
    assert problem.analysis().static(live, np.ones(25)) == pytest.approx(total, rel=1e-5)
    losses = problem.analysis().dynamic(live, np.ones(25)).losses
    for t in (1, 8):
        assert losses[t - 1] == pytest.approx(by_measuring(problem, live, [t])[0], rel=1e-5)


def own_optima(tmp_path, body, down=False):
    file = tmp_path / "best.py"
    if body:
        file.write_text(f"def best(t):\n    return {body}\n")
    reference = None if body is None else f"{file}:best"
    problem = Custom(Scenario(problem=CustomSettings(kind="custom", nodes=2, optimum=reference)))
    live = np.ones((3, 2), dtype=bool)
    live[1, 0] = not down
    return problem.analysis().dynamic(live, np.ones(3))


def test_a_users_optimum_is_asked_for_rounds_from_one(tmp_path):
    assert own_optima(tmp_path, "10 * t").losses.tolist() == [10, 20, 30]


@pytest.mark.parametrize(
    ("body", "down", "reason"),
    [
        (None, False, "names no problem.optimum"),
        ("", False, "no file"),
        ("t", True, "nodes were down"),
        ("1 / (t - 2)", False, "round 2: ZeroDivisionError"),
        ("None", False, "gave None in round 1"),
        ("[1, 2]", False, "not a finite number"),
    ],
)
def test_a_users_optimum_is_undefined_with_the_reason(tmp_path, body, down, reason):
    with pytest.raises(Undefined, match=reason):
        own_optima(tmp_path, body, down)

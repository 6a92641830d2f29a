"""An environment in one process: what it sees, what it may return, and what is refused."""

import gc

import numpy as np
import pytest
from support.problems.coupled import CRASHES, coupled
from support.processes import same_numbers
from support.resuming import assert_as_one

import dualcast
from dualcast import InputError, RunError
from dualcast.core.usercode import load_object
from dualcast.lab.check import describe_scenario
from dualcast.lab.deployment.bundle import make_bundle
from dualcast.lab.prepare import prepare


def simulate(path, out="out", **overrides):
    return dualcast.simulate(path, path.parent / out, overrides=overrides, report=False)


def test_it_sees_the_points_reached_in_the_round_before_and_none_of_a_node_that_was_down(tmp_path):
    run = simulate(coupled(tmp_path, {"faults": CRASHES}))
    assert not run.live[4:8, 1].any() and not np.array_equal(run.reached[0], run.decisions[0])
    for row, values in enumerate(run.received):
        for node, value in enumerate(values):
            if row and run.live[row - 1, node]:
                assert np.array_equal(value["saw"][0], run.reached[node][row - 1])
            else:
                assert value["saw"] == [None]


def test_a_run_replays_and_opens_with_the_code_gone(tmp_path):
    run = simulate(coupled(tmp_path, {"faults": CRASHES}))
    (tmp_path / "market.py").unlink()
    replay = dualcast.replay(run.folder)
    assert replay.identical and replay.rounds == len(dualcast.load(run.folder).received) == 20


def test_async_code_and_parameters_reach_it_and_it_is_closed(tmp_path):
    closing = "Market.close = lambda self: open(__file__ + '.closed', 'w').close()"
    plain = simulate(coupled(tmp_path, extra=closing))
    assert (tmp_path / "market.py.closed").exists()
    path = coupled(tmp_path, kind="async def", step="await asyncio.sleep(0)")
    assert same_numbers(plain, simulate(path, "a", **{"problem.parameters": {"unnamed": 1}}))
    assert not same_numbers(plain, simulate(path, "b", **{"problem.parameters": {"pull": 0.1}}))


def test_no_plant_can_change_what_another_gets(tmp_path):
    step = "shared = np.ones(2); values = [v | {'shared': shared} for v in values]"
    receive = "assert value['shared'].sum() == 2; value['shared'][:] = 0"
    assert simulate(coupled(tmp_path, step=step, receive=receive)).rounds == 20


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ({"step": "1 / (t - 3)"}, r"(?s)environment, in round 3, raised.*market.py.*ZeroDivision"),
        ({"step": "if t == 3: raise SystemExit"}, "in round 3, raised"),
        ({"step": "values = values[: 5 - t]"}, r"round 3, returned 2 value\(s\).* the 3 nodes"),
        ({"step": "if t == 3: return"}, "round 3, returned None"),
        ({"step": "if t == 3: return 'abc'"}, "round 3, returned 'abc'"),
        ({"step": "if t == 3: return dict(enumerate(values))"}, "must return a list"),
        ({"step": "if t == 3: values[1] = [self]"}, "round 3, gave node 1 .*of type Market"),
        ({"step": "if t == 3: values[1] = {1: 2}"}, "gave node 1 .*not plain data.*text keys"),
        ({"step": "if t == 3: values[1] = np.array([1j])"}, "array of complex128"),
        ({"step": "if t == 3: values[1] = np.ma.array([1])"}, "of type MaskedArray"),
        ({"step": "if t == 3: values[1] = 2**70"}, "gave node 1 .*not plain data"),
        ({"step": "if t == 3: values.append(values); values.pop(0)"}, "node 2 .*not plain data"),
        ({"step": "if t == 3: values[2] = np.zeros(70_000)"}, "gave node 2 560,.* bytes"),
        ({"receive": "1 / (t - 3)"}, "(?s)node 0, receiving its value for round 3, raised.*Zero"),
    ],
)
def test_a_fault_in_a_round_is_named_and_the_rounds_before_are_kept(tmp_path, lines, words):
    with pytest.raises(RunError, match=words):
        simulate(coupled(tmp_path, **lines))
    run = dualcast.load(tmp_path / "out")
    assert (run.rounds, run.summary["status"]) == (2, "failed")


@pytest.mark.parametrize(
    ("lines", "keys", "error", "words"),
    [
        ({"making": "1 / 0"}, {}, RunError, "(?s)could not be made.*ZeroDivisionError"),
        ({"extra": "del Market.step"}, {}, InputError, "has no 'step'"),
        ({"extra": "del Trader.receive"}, {}, InputError, "node 0 has no 'receive'"),
        ({"extra": "Market = Market()"}, {}, InputError, "names an object of type Market"),
        ({"extra": "def Market(size): pass"}, {}, InputError, "'size'.*problem.parameters"),
        ({}, {"problem.environment": "market.py:Marked"}, InputError, "Did you mean 'Market'"),
        ({}, {"problem.environment": "gone.py:make"}, InputError, "line 4: .*no file .*gone.py"),
        ({}, {"network.lookahead": 2}, InputError, "lookahead .*before the environment"),
    ],
)
def test_what_cannot_start_is_refused_by_check_too(tmp_path, lines, keys, error, words):
    path = coupled(tmp_path, keys, **lines)
    with pytest.raises(error, match=words):
        simulate(path)
    assert not (tmp_path / "out").exists()
    with pytest.raises(error, match=words):
        describe_scenario(prepare(path))


def test_check_makes_it_and_does_not_step_it(tmp_path):
    facts = describe_scenario(prepare(coupled(tmp_path, step="1 / 0")))
    assert facts["environment"].startswith("market.py:Market")


@pytest.mark.parametrize("stop", [4, 6, 13])
def test_a_resumed_run_is_the_run_that_never_stopped(tmp_path, stop):
    path = coupled(tmp_path, {"faults": CRASHES})
    short = simulate(path, "short", rounds=stop)
    assert_as_one(dualcast.resume(short.folder, 20, report=False), simulate(path))


def test_one_that_comes_out_otherwise_at_a_resume_is_reported_once(tmp_path):
    step = "if t > 2: values[0]['noise'] = np.random.default_rng().random()"
    short = simulate(coupled(tmp_path, step=step), rounds=6)
    events = dualcast.resume(short.folder, 9, report=False).events
    (told,) = [each for each in events if each.kind == "environment"]
    assert told.round == 7 and "other values for round 3" in told.text


def test_with_recall_it_is_not_stepped_through_the_past(tmp_path):
    short = simulate(coupled(tmp_path), rounds=6)
    recall = "Market.recall = lambda self, t, points: setattr(self, 'last', t)"
    coupled(tmp_path, step="assert t > 6 == self.last", extra=recall)
    run = dualcast.resume(short.folder, 9, report=False)
    assert run.rounds == 9 and [each.kind for each in run.events] == ["resumed"]


def test_a_function_that_was_given_as_itself_is_asked_for_again(tmp_path):
    path = coupled(tmp_path)
    market = load_object(f"{tmp_path / 'market.py'}:Market")
    short = simulate(path, "short", rounds=6, **{"problem.environment": lambda: market()}).folder
    gc.collect()  # until then the function is still at hand
    with pytest.raises(InputError, match="environment=make"):
        dualcast.resume(short, 20)
    assert_as_one(dualcast.resume(short, 20, report=False, environment=market), simulate(path))


def test_the_optimum_gets_the_values_if_it_asks_for_them(tmp_path):
    extra = (
        "def asking(t, received, pull): return received[1]['level'] + pull\n"
        "def blind(t, pull): return t"
    )
    path = coupled(tmp_path, {"problem.parameters": {"pull": 0.25}}, extra=extra)
    run = simulate(path, **{"problem.optimum": "market.py:asking"})
    assert run.optimal_losses.tolist() == [values[1]["level"] + 0.25 for values in run.received]
    assert simulate(path, "b", **{"problem.optimum": "market.py:blind"}).optimal_losses[-1] == 20


def test_a_sweep_gives_each_cell_its_own(tmp_path):
    path = coupled(tmp_path)
    kinds = ["two-point", "tracking"]
    swept = dualcast.sweep(path, tmp_path / "swept", vary={"learner.kind": kinds}, jobs=1)
    alone = [simulate(path, kind, **{"learner.kind": kind}).summary["loss"] for kind in kinds]
    assert [row["loss"] for row in swept.rows] == alone


def test_a_bundle_holds_its_file_and_what_that_imports(tmp_path):
    (tmp_path / "world.py").write_text("import physics\n")
    (tmp_path / "physics.py").write_text("")
    path = coupled(tmp_path, {"problem.environment": "world.py:make"})
    files = make_bundle(prepare(path).scenario, 3).files
    assert {"code/world.py", "code/physics.py"} < files.keys()
    assert b'environment = "code/world.py:make"' in files["scenario.toml"]

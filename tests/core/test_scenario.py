import dataclasses
from pathlib import Path

import pytest

from dualcast.core.errors import InputError
from dualcast.core.scenario import schema
from dualcast.core.scenario.convert import to_table
from dualcast.core.scenario.loader import load_scenario, parse_overrides
from dualcast.core.scenario.rules import check_node_ids

PAPER = '[problem]\nkind = "paper"\n'
FULL = f"""name = "Süd"
rounds = 50
{PAPER}
[network]
dead_after = 2.5

[[faults]]
kind = "loss"
probability = 0.2
links = [[0, 1]]
"""


@pytest.fixture
def load(tmp_path):
    def load(text, *assignments, encoding="utf-8"):
        (tmp_path / "s.toml").write_bytes(text.encode(encoding))
        return load_scenario(tmp_path / "s.toml", parse_overrides(assignments))

    return load


def test_defaults_follow_the_problem(load):
    paper, grid = load(PAPER), load('[problem]\nunits = "units.csv"')
    assert (paper.name, paper.problem.nodes, paper.learner.kind) == ("s", 50, "two-point")
    assert (grid.problem.kind, grid.learner.kind) == ("grid", "tracking")
    assert load_scenario("paper").topology.weights == "uniform"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_scenario_reads_the_same_however_it_was_saved(load, encoding):
    typed = FULL.replace("[network]", "[ Network ]").replace("dead_after", "Dead-After")
    typed = typed.replace('"loss"', '"Loss"').replace("\n", "\r\n")
    assert load(typed, encoding=encoding) == load(FULL)


def test_a_resolved_scenario_loads_as_itself(load):
    scenario = load(FULL, "private=true")
    assert load_scenario(to_table(scenario)) == scenario


def test_overrides_reach_any_key_and_words_need_no_quotes(load):
    crash = ["faults.1.kind=crash", "faults.1.node=2", "faults.1.round=9"]
    scenario = load(FULL, "rounds=1e3", "learner.kind=one-point", "faults.0.probability=1", *crash)
    assert (scenario.rounds, scenario.learner.kind) == (1000, "one-point")
    assert (scenario.faults[0].probability, scenario.faults[1].node) == (1, 2)


def test_a_dict_is_left_as_it_was():
    table = {"problem": {"kind": "paper"}}
    assert load_scenario(table, {"problem.nodes": 3}).problem.nodes == 3
    assert table == {"problem": {"kind": "paper"}}


def test_paths_start_at_the_file_or_for_an_override_at_the_working_folder(
    load, tmp_path, monkeypatch
):
    (tmp_path / "work").mkdir()
    (tmp_path / "work" / "e.csv").touch()
    monkeypatch.chdir(tmp_path / "work")
    scenario = load('[problem]\nfactory = "plants.py:make"\nnodes = 2', "topology.file=e.csv")
    assert scenario.problem.factory == f"{tmp_path / 'plants.py'}:make"
    assert scenario.topology.file == str(tmp_path / "work" / "e.csv")
    windows = load(PAPER + "[topology]\nfile = 'work\\e.csv'")
    assert windows.topology == scenario.topology


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("rouds = 5\n" + PAPER, "line 1: rouds is not a known key. Did you mean 'rounds'"),
        ("deadline = 5\n" + PAPER, "line 1: .* Did you mean 'network.deadline'"),
        (PAPER + "[lerner]\nkappa = 0.5", "line 3: .* Did you mean 'learner'"),
        (PAPER + "[topology]\nkind = 'rign'", "line 4: topology.kind .* Did you mean 'ring'"),
        (PAPER + "[topology]\nprobability = 20", "line 4: topology.probability must be at most 1"),
        (PAPER + "[network]\ndeadline = nan", "line 4: network.deadline must be a number"),
        (PAPER + "nodes = 2.5", "line 3: problem.nodes must be a whole number"),
        (PAPER + "nodes = '5'", "line 3: problem.nodes .* Remove the quotes"),
        (PAPER + "co2_cap = 5", "line 3: problem.co2_cap does not apply to kind 'paper'"),
        (PAPER + "[learner]\nkappa = 1", "line 4: learner.kappa must be below 1"),
        (PAPER + "[learner]\ntheta1 = 0.5", r"line 4: learner.theta1 must be in \(3/4, 5/6\]"),
        (PAPER + "[learner]\ntheta2 = 0.3", "line 4: learner.theta2 must be below theta1/3"),
        (PAPER + "[learner]\ntheta3 = 0.4", "line 4: learner.theta3 must be in"),
        (PAPER + "[learner]\nkind = 'mine.py'", "line 4: .* as in 'mine.py:name'"),
        (PAPER + "[learner]\nkind = 'tracking'\nsteps = 'theorem'", "line 5: learner.steps"),
        (PAPER + "[faults]\nkind = 'loss'", r"line 3: .* Write each as \[\[faults\]\]"),
        (FULL + "[[faults]]\nkind = 'crash'\nnode = 1", "line 13: faults.1.round is missing"),
        (FULL + "start = 5\nend = 4", "line 14: faults.0.end must not be before start"),
        (FULL + "[[faults]]\nkind='crash'\nnode=1\nround=5\n" * 2, "line 20: .* while it is down"),
        ("[problem]\nfactory = 'p.py:make'", "line 1: problem.nodes is missing"),
        ("", "problem.kind is missing"),
        ("[problem]\nkind = paper\n", "line 2: .* Put text in quotes"),
        ("[problem]\nkind = “paper”", "line 2: .* straight quotes"),
        (PAPER + "nodes =\xa05", "line 3: .* not a plain space"),
        (PAPER + "[network]\ndeadline = 0,5", "line 4: .* decimal point"),
        (PAPER + "[network]\ndeadline = 5 s", "line 4: .* no unit"),
        (PAPER + "[topology]\nredraw = True", "line 4: .* lower case"),
        ('[problem]\nunits = "C:\\Users\\u.csv"', "line 2: .* forward slashes"),
        (PAPER + PAPER, "line 3: .* once"),
    ],
)
def test_a_mistake_is_named_with_file_line_key_and_mend(load, text, complaint):
    with pytest.raises(InputError, match=f"s.toml[,:] {complaint}"):
        load(text)


@pytest.mark.parametrize(
    ("assignment", "complaint"),
    [
        ("rounds=0", "--set: rounds must be at least 1"),
        ("learner.knid=x", "--set: .* Did you mean 'kind'"),
        ("faults.3.probability=1", "--set: .* Faults count from 0"),
        ("rounds", "is not key=value"),
    ],
)
def test_a_bad_override_is_not_blamed_on_the_file(load, assignment, complaint):
    with pytest.raises(InputError, match=complaint):
        load(FULL, assignment)


def test_an_unknown_name_gets_the_nearest():
    with pytest.raises(InputError, match="Did you mean 'paper'"):
        load_scenario("papre")


def test_a_fault_must_name_nodes_that_exist(load):
    with pytest.raises(
        InputError, match=r"faults\.0\.links names node 1, but the nodes are 0 to 0"
    ):
        check_node_ids(load(FULL), 1)


def test_the_reference_lists_every_key_that_is_not_a_grids_or_a_faults():
    page = (Path(__file__).parents[2] / "docs" / "scenario.md").read_text("utf-8")
    sections = [field.type for field in dataclasses.fields(schema.Scenario)]
    for section in [schema.Scenario, *filter(dataclasses.is_dataclass, sections)]:
        for key in dataclasses.fields(section):
            if key.name == "faults" or dataclasses.is_dataclass(key.type):
                continue
            assert f"`{key.name}`" in page, key.name


@pytest.mark.parametrize("kind", schema.ProblemSettings.variants())
def test_the_reference_lists_every_key_of_a_problem(kind):
    name = "grid.md" if kind == "grid" else "scenario.md"
    page = (Path(__file__).parents[2] / "docs" / name).read_text("utf-8")
    shared = {key.name for key in dataclasses.fields(schema.ProblemSettings)}
    for key in dataclasses.fields(schema.ProblemSettings.variant(kind)):
        assert key.name in shared or f"\n| `{key.name}` |" in page, key.name

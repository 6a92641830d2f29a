"""Lines in the terminal, the report, the CSV files, `compare` and `sweep`."""

import csv
import re
from dataclasses import replace

import numpy as np
import pytest
from support.problems.triangle import congestion, triangle
from support.studies import numbers_only

import dualcast
from dualcast.core.analysis.chart import Diagram
from dualcast.lab.check import describe_scenario
from dualcast.lab.prepare import prepare
from dualcast.lab.results import narrative
from dualcast.lab.results.arrays import history_of
from dualcast.lab.results.export import export
from dualcast.lab.results.report import write_report
from dualcast.lab.results.report.diagram import draw_diagram, place
from dualcast.lab.results.run import score
from dualcast.problems.grid.lines import outcome, panels, tables

PRICES = [16.98, 26.38, 30, 39.94, 10]  # PJM's five buses
MARKUP = "=<img src=x>é"


@pytest.fixture(scope="module")
def on(tmp_path_factory):
    return congestion(tmp_path_factory.mktemp("on"), rounds=1600)


@pytest.fixture(scope="module")
def off(tmp_path_factory):
    return congestion(tmp_path_factory.mktemp("off"), **{"rounds": 400, "problem.lines": False})


def read(run):
    return write_report(run).read_text("utf-8")


def exported(run, folder, say=print):
    return {
        path.stem: list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))
        for path in export(run, folder, say)
    }


def column(rows, name):
    return np.array([float(row[name] or "nan") for row in rows])


def test_the_example_splits_the_price(on):
    assert on.bus_prices[-1] == pytest.approx(PRICES, abs=0.01)
    said = {label.strip(): line for label, line, _ in narrative.findings(on)}
    prices = re.fullmatch(r"(.+) to (.+) \$/MWh; optimum 10 to 39\.94", said["bus prices"])
    assert list(map(float, prices.groups())) == pytest.approx([10, 39.94], rel=1e-3)
    assert "branch 5 (bus 4 to 5)" in said["overload"]
    assert {"Bus prices", "Overload"} <= {card.title for card in narrative.cards(on)}


@pytest.mark.parametrize(("lines", "end"), [(True, ", 1 watched"), (False, "; problem.lines")])
def test_check_shows_the_network(tmp_path, lines, end):
    facts = describe_scenario(prepare(triangle(tmp_path, (0, 80, 200), lines)))
    assert facts["network"].startswith(f"3 buses, 3 branches, 2 rated{end}")


def test_the_report_shows_what_binds_and_what_it_costs(on):
    page = read(on)
    assert {"Loading of the lines", "Bus prices", "The network"} <= set(titles(page))
    (row,) = re.findall("<tr><td>branch.*", page)
    cells = re.split("<td[^>]*>", row.replace("\xa0", " "))[1:]
    assert cells[:3] == ["branch 5 (bus 4 to 5)", "240", "100.0 %"]
    assert cells[4:6] + cells[7::2] == ["100 %", "100 %", "62.32", "14,957"]
    found = [float(cell.replace(",", "")) for cell in cells[6::2]]  # beside the optimum's
    assert found == pytest.approx([62.32, 14_957], rel=1e-3)
    assert float(re.findall(r"4: (\d+\.\d+)", page)[0]) == pytest.approx(39.94, rel=1e-3)
    assert "at its rating" in page and page == read(dualcast.load(on.folder))


def titles(page):
    return re.findall("<h2>(.*?)</h2>", page)


def test_with_lines_off_the_report_shows_loading_but_no_bus_prices(off):
    page = read(off)
    assert {"Loading of the lines", "The network"} <= set(titles(page))
    assert "Bus prices" not in page and "Overloaded lines (1)" in page


def test_without_ratings_the_report_has_no_network(tmp_path):
    scenario = triangle(tmp_path, (0, 0, 0), lines=False) | {"rounds": 5}
    assert "The network" not in read(dualcast.simulate(scenario, tmp_path / "run", report=False))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rounds", [1, 2, 30])
def test_odd_runs_have_a_report_and_tables(tmp_path, rounds):
    scenario = triangle(tmp_path, joined=0, second=30) | {"rounds": rounds}
    run = dualcast.simulate(scenario, tmp_path / "run")
    assert "out of service" in read(run) and len(exported(run, tmp_path / "csv")["lines"]) == 3


def test_bus_names_stay_text(off, tmp_path):
    run = dualcast.load(off.folder)
    run.problem.network.buses[3] = MARKUP
    page = read(run)
    assert "<img" not in page and page.count("&lt;img") > 5
    assert exported(run, tmp_path)["lines"][5]["from_bus"] == f"'{MARKUP}"
    assert (tmp_path / "lines.csv").read_bytes().startswith(b"\xef\xbb\xbf")


def test_a_huge_network_is_drawn_around_its_worst_line(on, monkeypatch):
    monkeypatch.setattr(panels, "MOST_DRAWN", 4)
    monkeypatch.setattr(panels, "NEIGHBOURHOOD", 4)
    drawn = diagram_of(on)
    assert drawn.names == ["1", "3", "4", "5"] and "Of 5 buses" in drawn.note
    assert drawn.links[-1].tolist() == [2, 3] and drawn.tips[-1].startswith("branch 5")


def diagram_of(run):
    return next(p for p in run.problem.analysis().panels(history_of(run)) if isinstance(p, Diagram))


def mesh(side):
    nodes = np.arange(side * side).reshape(side, side)
    return np.vstack([np.c_[x[:-1].ravel(), x[1:].ravel()] for x in (nodes, nodes.T)])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("size", "links"),
    [(1, []), (3, []), (6, [(0, k) for k in range(1, 6)]), (4, [(0, 1), (2, 3)]), (100, mesh(10))],
)
def test_points_are_placed_apart_and_within_the_box(size, links):
    places = place(size, np.array(links, dtype=int).reshape(-1, 2), 500, 300)
    assert (abs(places.real - 250) < 251).all() and (abs(places.imag - 150) < 151).all()
    assert (abs(places - places[:, None]) + 99 * np.eye(size)).min() > 12


def test_two_thousand_buses_make_a_small_drawing(on):
    links, values = mesh(45), np.arange(2025.0)
    large = replace(diagram_of(on), names=list(map(str, values)), values=values, squares=values < 9)
    large = replace(large, links=links, tips=["tip"] * len(links), strokes=0 * links[:, 0])
    assert len(draw_diagram(large)) < 250_000


def test_the_tables_hold_the_runs_flows_and_prices(on, tmp_path):
    found = exported(on, tmp_path)
    assert np.array_equal(column(found["flows"], "mw"), on.flows.ravel())
    assert column(found["flows"], "loading")[-1] == abs(on.flows[-1, 5]) / 240
    assert np.array_equal(column(found["bus_prices"], "price"), on.bus_prices.ravel())
    assert column(found["bus_prices"], "optimal_price")[-5:] == pytest.approx(PRICES, abs=0.01)
    assert column(found["lines"], "watched").tolist() == [0, 0, 0, 0, 0, 1]
    # The rent is what the loads pay beyond what the units earn.
    flows, prices, network = on.flows[-1], on.optimal_bus_prices[-1], on.problem.network
    rent = flows @ (prices[network.ends] - prices[network.starts])
    assert column(found["lines"], "optimal_rent").sum() == pytest.approx(rent, rel=1e-4)


def test_with_lines_off_only_so_many_flows_are_exported(off, tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "MOST_FLOWS", off.rounds)
    said = []
    found = exported(off, tmp_path, said.append)
    assert {row["branch"] for row in found["flows"]} == {"5"} and "bus_prices" not in found
    assert len(found["lines"]) == 6 and "1 most loaded of 6" in said[0]


def test_flows_are_found_once_and_chunks_change_nothing(tmp_path, monkeypatch):
    trip = {"kind": "line", "branch": 3, "round": 20, "restart": 45}
    whole = congestion(tmp_path, rounds=61, faults=[trip])
    assert np.flatnonzero(whole.flows[:, 3] == 0).tolist() == list(range(19, 44))
    sizes, flows = [], outcome.DcModel.flows
    monkeypatch.setattr(outcome, "CHUNK", 7 * 11)
    monkeypatch.setattr(outcome.DcModel, "flows", lambda s, x: sizes.append(len(x)) or flows(s, x))
    monkeypatch.setattr("dualcast.lab.results.run._irreplaceable", lambda run: True)
    chunked = score(tmp_path)
    read(chunked)
    assert (max(sizes), sum(sizes)) == (7, 61)
    for key in ("overload", "lowest_price", "optimal_highest_price", "cost_gap"):
        assert chunked.summary[key] == pytest.approx(whole.summary[key])
    assert np.allclose(chunked.flows, whole.flows)


@numbers_only()
def test_compare_has_the_figures_of_a_run_with_lines(tmp_path):
    trip = {"kind": "line", "branch": 2, "round": 30}
    scenario = triangle(tmp_path) | {"rounds": 40, "faults": [trip]}
    run = dualcast.simulate(scenario, tmp_path / "run", report=False)
    result = dualcast.compare(scenario, tmp_path / "all", realizations=2, candidates=1, jobs=1)
    own = {metric: values[0, -1] for metric, values in result.samples["tracking"].items()}
    assert own["dynamic_regret"] == pytest.approx(run.summary["dynamic_regret"])
    assert own["violation_uncancelled"] > run.summary["violation_uncancelled"]
    notes = " ".join(result.notes)
    assert "that the nodes watch too" in notes and "do not touch" not in notes
    assert "is left out" not in notes and "full-information" in result.samples


@numbers_only()
def test_a_sweep_has_the_overload(tmp_path):
    vary = {"problem.lines": [False, True]}
    result = dualcast.sweep(triangle(tmp_path), tmp_path / "s", vary=vary, plot="overload", jobs=1)
    assert [row["warnings"] for row in result.rows] == ["overloaded_lines", None]
    assert [row["overload"] for row in result.rows] == pytest.approx([0.25, 0], abs=0.005)

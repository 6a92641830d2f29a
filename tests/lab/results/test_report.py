import contextlib
import re
import shutil
import sqlite3
import subprocess
import sys
from html import unescape

import pytest

import dualcast
from dualcast.core.errors import RunError
from dualcast.lab.results.report import write_report

MARKUP = '<img src=x onerror=alert(1)>"&'
UNITS = """name,fuel,min,max,c1,c2,co2
"<img src=x onerror=alert(1)>""&",</svg><b>,10,200,20,0.02,0.9
Süd,gas,10,200,25,0.02,0.4
Pump,hydro,-40,-10,30,0.05,0
"""
PLANTS = """import dualcast

class Plant:
    domain = dualcast.Box([0.0], [4.0])
    constraints = {senses}

    def measure(self, t, x):
        if t == {last}:
            raise {error}
        return (x[0] - 1) ** 2, [2 - x[0]] * len(self.constraints)

def make(node):
    return Plant()
"""
FAULTS = [
    {"kind": "crash", "node": 0, "round": 21, "restart": 41},
    {"kind": "loss", "probability": 0.3, "start": 61, "end": 70},
    {"kind": "delay", "seconds": 0.02},
]


def read(run):
    return write_report(run).read_text("utf-8")


def titles(page):
    return re.findall("<h2>(.*?)</h2>", page)


def outcome(page):
    return unescape(re.search('class="outcome">(.*?)</p>', page)[1])


def panel(page, title):
    return re.search(f"<h2>{title}</h2>.*?</figure>", page)[0]


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    folder = tmp_path_factory.mktemp("grid")
    (folder / "units.csv").write_text(UNITS, "utf-8")
    problem = {"units": folder / "units.csv", "load": 150, "co2_cap": 120}
    scenario = {"name": MARKUP, "rounds": 81, "problem": problem, "faults": FAULTS}
    return dualcast.simulate(scenario, folder / "run", report=False)


@pytest.fixture(scope="module")
def crowd(tmp_path_factory):
    overrides = {"rounds": 3, "problem.nodes": 500, "problem.dimension": 1}
    return dualcast.simulate("paper", tmp_path_factory.mktemp("crowd"), overrides=overrides)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    return dualcast.simulate("demo", tmp_path_factory.mktemp("demo"), overrides={"rounds": 250})


@pytest.fixture
def custom(tmp_path):
    def custom(senses=(), last=0, error="ValueError('<b>no fuel')", nodes=3, rounds=12):
        (tmp_path / "plants.py").write_text(PLANTS.format(senses=senses, last=last, error=error))
        problem = {"factory": f"{tmp_path / 'plants.py'}:make", "nodes": nodes}
        with contextlib.suppress(RunError, KeyboardInterrupt):
            dualcast.simulate({"rounds": rounds, "problem": problem}, tmp_path / "run")
        return dualcast.load(tmp_path / "run")

    return custom


def test_a_grid_opens_with_its_scores_and_has_its_panels(grid):
    page = read(grid)
    stated = re.search(r"off the load by ([\d.]+)\s%.* cost ([\d.]+)\s% above", outcome(page))
    scores = [100 * grid.summary[key] for key in ("imbalance", "cost_gap")]
    assert list(map(float, stated.groups())) == pytest.approx(scores, rel=0.05)
    assert f"1 node went down and {grid.missed.sum()} messages were missed" in outcome(page)
    assert " | ".join(titles(page)) == (
        "Generation and load | Imbalance | Price of power | Cost gap | CO₂ | Price of CO₂ | Regret"
        " | Violation | Graph of round 81 | Round latency | Missed messages | Live nodes"
    )
    assert "consumed by units" in panel(page, "Generation and load")


def test_faults_are_marked_at_their_rounds(grid):
    chart = panel(read(grid), "Imbalance")
    ticks = {t: float(x) for x, t in re.findall(r'<text x="([\d.]+)"[^>]*class="">(\d+)<', chart)}

    def round_at(x):
        return round(20 + (float(x) - ticks["20"]) / (ticks["40"] - ticks["20"]) * 20)

    spans = re.findall(r'class="trouble" d="M(\d+),\d+H(\d+)', chart)
    assert [tuple(map(round_at, span)) for span in spans] == [(21, 41), (61, 71)]
    lines = re.findall(r'</title><path d="M([\d.]+),', chart)
    assert list(map(round_at, lines)) == sorted({event.round for event in grid.events})


def test_a_timed_grid_has_a_clock(demo):
    assert re.search(r">02:00</text><text[^>]*>121<", panel(read(demo), "Imbalance"))


def test_many_nodes_make_a_small_page(crowd):
    page = (crowd.folder / "report.html").read_text("utf-8")
    assert "Sending node" in page and "range of the 500 coordinates" in page
    assert len(page) < 300_000


@pytest.mark.parametrize(("nodes", "rounds"), [(1, 1), (3, 12)])
def test_a_problem_with_no_constraints_or_optimum_has_no_panels_for_them(custom, nodes, rounds):
    page = read(custom(nodes=nodes, rounds=rounds))
    assert titles(page) == ["Loss", "Decisions", f"Graph of round {rounds}"]
    assert "No dynamic regret" in page


def test_each_constraint_has_its_value_and_price(custom):
    page = read(custom(("==", "<=")))
    assert "It should be 0." in panel(page, "Value of constraint 0")
    assert "Price of constraint 1" in titles(page)


def test_a_failed_run_shows_its_error_and_its_rounds(custom):
    page = read(custom(last=6))
    assert outcome(page).startswith("The run failed after 5 of 12 rounds.")
    assert "ValueError: &lt;b&gt;no fuel" in page and "Loss" in titles(page)


def test_a_run_with_no_rounds_has_no_charts(custom):
    page = read(custom(("<=",), last=1))
    assert (outcome(page), titles(page)) == ("The run failed before any round was done.", [])


def test_an_interrupted_run_says_so(custom):
    page = read(custom(last=4, error="KeyboardInterrupt"))
    assert outcome(page).startswith("The run was interrupted after 3 of 12 rounds.")


def test_a_private_run_shows_only_its_network(grid, tmp_path):
    shutil.copy(grid.folder / "run.db", tmp_path)
    with contextlib.closing(sqlite3.connect(tmp_path / "run.db")) as database, database:
        database.execute("UPDATE rounds SET entries = NULL")
    page = read(dualcast.load(tmp_path))
    assert "private" in outcome(page)
    assert titles(page) == ["Graph of round 81", "Round latency", "Missed messages", "Live nodes"]


def test_a_page_that_cannot_be_written_is_reported(grid, tmp_path):
    shutil.copy(grid.folder / "run.db", tmp_path)
    (tmp_path / "report.html").mkdir()
    with pytest.raises(RunError, match=r"report\.html could not be written"):
        write_report(dualcast.load(tmp_path))
    assert not (tmp_path / "report.html.part").exists()


def test_the_report_loads_no_plotting_library(tmp_path):
    code = "import sys, dualcast.lab.results.report; sys.exit('matplotlib' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


@pytest.fixture
def browser():
    api = pytest.importorskip("playwright.sync_api")
    names = ("chromium", "chromium-browser", "google-chrome")
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        pytest.skip("Chromium is not installed")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--no-sandbox"])


def test_a_browser_shows_the_page_with_no_error_and_no_fetch(browser, grid, demo, crowd):
    page, complaints, fetched = browser.new_page(viewport={"width": 390, "height": 800}), [], []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, complaints.append)
    page.on("request", lambda request: fetched.append(request.url))
    addresses = [write_report(run).as_uri() for run in (demo, crowd, grid)]
    for address in addresses:
        page.goto(address)
        assert page.locator("figure").count() >= 7
        widths = page.eval_on_selector_all("path.line", "all => all.map(p => p.getBBox().width)")
        assert min(widths) > 400
        assert page.evaluate("document.documentElement.scrollWidth") == 390
    assert (complaints, fetched) == ([], addresses)
    assert page.inner_text("h1") == MARKUP
    assert MARKUP in page.inner_text(".legend")
    assert page.locator("img, b, script").count() == 0

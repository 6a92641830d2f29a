"""The watcher as a process, with real clients."""

import os
import shutil
import signal
import socket
import subprocess

import psutil
import pytest
import tomli_w
from support.hosts import hold, simulated, write_scenario
from support.processes import Processes, is_gone, pids, reach, same_numbers, until
from support.watching import ANY_PORT, MARKUP, ask, odd_grid, served_state, start_watcher, url_of

import dualcast


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """The watcher of a finished run, and its address."""
    folder = tmp_path_factory.mktemp("watched")
    faults = [{"kind": "crash", "node": 2, "round": 30}]
    dualcast.simulate(odd_grid(folder, faults=faults), folder / "run", report=False)
    processes = Processes(folder)
    yield start_watcher(processes, "run")
    processes.close()


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    path = shutil.which("chromium") or pytest.skip("Chromium is not installed")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--no-sandbox"])


def open_page(browser, url, width, scheme):
    """The page, and a list that takes all that should not happen in it."""
    page = browser.new_page(viewport={"width": width, "height": 800}, color_scheme=scheme)
    complaints = []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, complaints.append)
    page.on("request", lambda request: request.url.startswith(url) or complaints.append(request))
    page.goto(url)
    return page, complaints


def shows(page, selector, text):
    page.locator(selector, has_text=text).first.wait_for(timeout=90_000)


def test_it_only_reads_and_only_answers_to_its_own_name(finished):
    watcher, url = finished
    for method in ("POST", "PUT", "DELETE", "PATCH", "OPTIONS"):
        assert ask(url, "/", method)[0] == 405
    for path in ("/run.db", "/../run/run.db", "/server.py", "/logs/"):
        assert ask(url, path)[0] == 404
    for host in ("example.org", "127.0.0.1.example.org:80", "[", ""):
        assert [ask(url, path, Host=host)[0] for path in ("/", "/state", "/metrics")] == [403] * 3
    for host in ("localhost:9000", "LOCALHOST", "127.0.0.1:1", "[::1]:9000"):
        assert ask(url, "/", Host=host)[0] == 200
    assert ask(url, "/", "HEAD") == (200, "")
    assert psutil.Process(watcher.pid).nice() == min(os.nice(0) + 10, 19)
    assert "Traceback" not in watcher.output


@pytest.mark.skipif(not shutil.which("promtool"), reason="needs promtool")
def test_promtool_accepts_the_metrics(finished):
    text = until(lambda: "node_up" in (t := ask(finished[1], "/metrics")[1]) and t, "all metrics")
    assert "dualcast_round 40.0\n" in text and "<img" in text
    checked = subprocess.run(
        ["promtool", "check", "metrics"], input=text.encode(), capture_output=True
    )
    assert (checked.returncode, checked.stderr) == (0, b"")


def test_bad_input_is_named_and_starts_no_run(processes, tmp_path):
    (tmp_path / "run.db").write_text("no database" * 100)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        bind = f"127.0.0.1:{taken.getsockname()[1]}"
        run = processes.start("run", "case9", "--watch", env={"DUALCAST_WATCH_BIND": bind})
        assert "Choose another port" in processes.start("watch", "new", "--bind", bind).ends(2)
        assert "Choose another port" in run.ends(2) and not (tmp_path / "runs").exists()
    assert "is a file" in processes.start("watch", "run.db", env=ANY_PORT).ends(2)
    assert "cannot be read" in processes.start("watch", ".", env=ANY_PORT).ends(2)


def test_killing_the_watcher_harms_nothing(processes, tmp_path):
    scenario, release = write_scenario(tmp_path), hold(tmp_path, 6)
    run = processes.start("run", scenario, "--out", "run", "--watch", "--no-report", env=ANY_PORT)
    url = url_of(run)
    until(lambda: served_state(url).get("round") == 5, "round 5 on the page")
    children = psutil.Process(run.pid).children()
    (watcher,) = (child for child in children if "dualcast.lab.watch.service" in child.cmdline())
    watcher.kill()
    release()
    run.ends()
    assert same_numbers(dualcast.load(tmp_path / "run"), simulated(tmp_path))


def test_the_watcher_does_not_outlive_a_killed_command(processes):
    endless = ["case9", "--set", "rounds=100000000", "--watch"]
    run = processes.start("simulate", *endless, env=ANY_PORT)
    assert ask(url_of(run), "/metrics")[0] == 200
    (watcher,) = psutil.Process(run.pid).children()
    run.kill()
    until(lambda: is_gone(watcher.pid), "the watcher to end")


def test_a_browser_sees_the_run_advance_and_a_killed_node_go_down(browser, processes, tmp_path):
    scenario = write_scenario(tmp_path, nodes=3, **{"network.dead_after": 2, "network.deadline": 1})
    first, second = hold(tmp_path, 4), hold(tmp_path, 9)
    run = processes.start("run", scenario, "--out", "run", "--watch", "--no-report", env=ANY_PORT)
    sizes = ((1280, "light"), (360, "dark"))
    pages = [open_page(browser, url_of(run), *size) for size in sizes]
    for page, _ in pages:
        shows(page, "#round", "Round 3 of 12")
        shows(page, "#census", "3 up, 0 down")
    pictures = [page.locator("figure canvas").first.screenshot() for page, _ in pages]
    os.kill(pids(tmp_path / "run")["node-1"], signal.SIGKILL)
    first()
    for (page, complaints), (width, _), before in zip(pages, sizes, pictures, strict=True):
        shows(page, "#round", "Round 8 of 12")
        shows(page, "#nodes tr.down", "node 1down since round 4")
        shows(page, "#warnings", "Node 1 is down.")
        assert page.locator("figure canvas").first.screenshot() != before
        assert page.evaluate("document.documentElement.scrollWidth") == width
        assert complaints == []
    pages[1][0].close()
    second()
    run.ends()
    shows(pages[0][0], "#gone", "the run has ended")
    assert pages[0][0].inner_text("#status") == "finished"
    pages[0][0].close()


def test_names_stay_text_and_the_page_tells_of_a_lost_watcher(browser, processes, tmp_path):
    watcher, url = start_watcher(processes, "run")
    page, complaints = open_page(browser, url, 360, "light")
    shows(page, "#remarks", "holds no run yet")
    watched = processes.start("run", odd_file(tmp_path), "--out", "run", "--no-report")
    reach(tmp_path / "run", 1)
    shows(page, "#nodes", MARKUP)
    assert page.inner_text("h1") == MARKUP and page.locator("img").count() == 0
    page.fill("#find", "onerror")
    assert page.locator("#nodes tbody tr").count() == 1
    with page.expect_response("**/state?recent"):
        page.click("#recent")
    page.locator(".plot").first.hover()
    shows(page, "figure", "round ")
    assert page.evaluate("document.documentElement.scrollWidth") == 360 and complaints == []
    watcher.kill()
    shows(page, "#gone", "this page is out of date")
    assert page.inner_text("#status") == "disconnected" and watched.poll() is None
    page.close()


def odd_file(folder):
    (folder / "odd.toml").write_text(
        tomli_w.dumps(odd_grid(folder, rounds=10**8, network={"period": 0.05}))
    )
    return "odd.toml"

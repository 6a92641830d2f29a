import gc
import logging
import os
from collections import defaultdict

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers
from support.processes import Processes

# The same examples in every run, however busy the machine. A test's examples share its tmp_path.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")
# Hypothesis also draws constants from whatever source is imported, so one test's examples would
# depend on the tests before it. No setting turns that off.
providers._get_local_constants = providers.Constants


@pytest.fixture
def processes(tmp_path):
    started = Processes(tmp_path)
    yield started
    started.close()


@pytest.fixture(autouse=True)
def _restore_logging(monkeypatch):
    """A command that a test calls in this process takes the log over, and so blinds `caplog`."""
    log = logging.getLogger("dualcast")
    monkeypatch.setattr(log, "handlers", [])
    monkeypatch.setattr(log, "propagate", True)
    yield
    log.setLevel(logging.NOTSET)


@pytest.fixture
def no_figures(monkeypatch):
    """For tests of the numbers of `compare` and `sweep`. Drawing them takes a second."""
    monkeypatch.setattr("dualcast.lab.study.sweep.sweep.draw_sweep", lambda *_: None)
    monkeypatch.setattr("dualcast.lab.study.compare.compare.draw_comparison", lambda *_: None)


def pytest_collection_finish():
    gc.freeze()  # or each full collection would walk through every library that any test imports


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A test with a `route` parameter meets every one of its routes in `make test`."""
    is_quick = defaultdict(bool)
    for item in items:
        if route := getattr(item, "callspec", None) and item.callspec.params.get("route"):
            is_quick[item.nodeid.partition("[")[0], route] |= not item.get_closest_marker("further")
    for (test, route), quick in is_quick.items():
        if not quick and any(is_quick[each] for each in is_quick if each[0] == test):
            raise pytest.UsageError(f"{test} leaves the route {route!r} to `make test-further`.")

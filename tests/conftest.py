import gc
import os
from collections import Counter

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


def pytest_collection_finish():
    gc.freeze()  # or each full collection would walk through every library that any test imports


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    cases = Counter()
    for item in items:
        if item.get_closest_marker("costly"):
            if cases[item.function] % 3:
                item.add_marker("further")
            cases[item.function] += 1

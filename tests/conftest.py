import gc
import os
from collections import Counter

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from support.processes import Processes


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

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from support.processes import Processes


@pytest.fixture
def processes(tmp_path):
    started = Processes(tmp_path)
    yield started
    started.close()

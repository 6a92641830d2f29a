import sqlite3
from contextlib import closing

import pytest
from release import save
from release.expected import AS_RELEASED, RUNS

import dualcast


@pytest.fixture(scope="module", params=RUNS)
def case(request):
    return request.param


@pytest.fixture(scope="module")
def old(case, tmp_path_factory):
    folder = tmp_path_factory.mktemp("old")
    with closing(sqlite3.connect(folder / "run.db")) as database:
        database.executescript((save.SAVED / f"{case}.sql").read_text("utf-8"))
    return dualcast.load(folder)


@pytest.fixture(scope="module")
def new(case, tmp_path_factory):
    return save.simulate(case, tmp_path_factory.mktemp("new") / "run", overrides=AS_RELEASED)

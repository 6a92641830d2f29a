"""How it is played. Each engine gives what it knows of the run, under the same names."""

import functools
import tempfile
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import pytest
from conformance.cases import ROUNDS, choices
from support.studies import numbers_only
from support.virtual import World

import dualcast
from dualcast.core.ids import share_out
from dualcast.core.record.reader import Record
from dualcast.core.scenario.loader import load_scenario
from dualcast.core.scenario.schema import NetworkSettings
from dualcast.core.transport.keys import make_keys
from dualcast.lab.prepare import prepare
from dualcast.lab.results.merge import merge
from dualcast.lab.study.compare.methods import BUILT_IN
from dualcast.problems.grid.lines import study

ROUTES = choices(NetworkSettings, "route")
PROCESSES = {"apart": None, "mixed": 3, "together": 1}
STOP = 5  # the round after which a resumed run stops: amid its faults, with messages on their way
FIELDS = ("members", "joined", "live", "share", "missed", "stale", "late", "dropped", "entries")


class Way(NamedTuple):
    engine: str
    route: str = ROUTES[0]
    grouping: str = "apart"
    lookahead: bool = False
    private: bool = False
    keys: bool = False
    resumed: bool = False

    def __str__(self):
        flags = [name for name, value in self._asdict().items() if value is True]
        return "-".join([*self[:3], *flags])

    def scenario(self, case):
        overrides = {"network.route": self.route, "network.lookahead": 3 * self.lookahead}
        return load_scenario(case.table(), overrides | {"private": self.private})


def facts(record, events):
    """All of a record but its timings."""
    rounds = list(record.rounds())
    found = {name: [_plain(getattr(each, name)) for each in rounds] for name in FIELDS}
    found["missed"] = list(map(sorted, found["missed"]))
    return found | {"events": sorted((tuple(e) for e in events if e.kind != "resumed"), key=repr)}


def _plain(value):
    """Floats as their bits, so that NaN equals NaN."""
    value = np.asarray(value)
    return value.tobytes() if value.dtype == float else value.tolist()


def simulate(scenario, way, folder):
    first = {"rounds": STOP} if way.resumed else {}
    dualcast.simulate(scenario, folder, overrides=first, report=False)
    if way.resumed:
        dualcast.resume(folder, ROUNDS, report=False)
    return facts(Record(folder), Record(folder).events())


def play_virtually(scenario, way):
    shares = share_out(len(prepare(scenario).problem.names), PROCESSES[way.grouping])
    world = World(scenario, shards=[list(share) for share in shares if len(share) > 1])
    assert world.start_all().run().outcome.status == "finished", world.outcome
    return world.record


def virtual(scenario, way, folder):
    record = play_virtually(scenario, way)
    return facts(record, record.events)


def sockets(scenario, way, folder):
    options = {"report": False, "processes": PROCESSES[way.grouping]}
    if way.keys:
        nodes, options["keys"] = len(prepare(scenario).problem.names), folder.with_name("keys")
        shares = share_out(nodes, options["processes"])
        make_keys(options["keys"], nodes, [share for share in shares if len(share) > 1])
    dualcast.run(scenario, folder, overrides={"rounds": STOP} if way.resumed else {}, **options)
    if way.resumed:
        dualcast.resume(folder, ROUNDS, **options)
    if way.private:
        merge(folder, [])
    found = facts(Record(folder), Record(folder).events())
    return found | {"replayed": dualcast.replay(folder).rounds}


def replay(scenario, way, folder):
    """Of a record that was made before any test could tamper with the engine."""
    return {"replayed": dualcast.replay(_recorded(scenario).name).rounds}


def _recorded(scenario, _folders={}):  # noqa: B006
    if (key := repr(scenario)) not in _folders:
        _folders[key] = tempfile.TemporaryDirectory()
        dualcast.simulate(scenario, _folders[key].name, report=False)
    return _folders[key]


def name_in_compare(scenario):
    learner = scenario.learner.kind, scenario.learner.steps
    return next(name for name, each in BUILT_IN.items() if each == learner)


def compare(scenario, way, folder):
    name = name_in_compare(scenario)
    with numbers_only():
        found = dualcast.compare(scenario, folder, realizations=1, only=[name], jobs=1)
    # With line limits, its violation counts those too, and a run's does not.
    metrics = ["loss"] if prepare(scenario).problem.pooled else ["loss", "violation"]
    return {m: pytest.approx(found.samples[name][m][0, -1], rel=1e-11) for m in metrics}


ENGINES = {each.__name__: each for each in (simulate, virtual, sockets, replay, compare)}


@functools.cache
def expected(case):
    """What plain `simulate` gives."""
    with tempfile.TemporaryDirectory() as name:
        folder, way = Path(name), Way("simulate")
        found = simulate(way.scenario(case), way, folder)
        summary = dualcast.load(folder).summary
    return found | {"replayed": ROUNDS, "loss": summary["loss"], "violation": summary["violation"]}


def _chosen_once(problem, scenario, _choose=study.choose_limits, _known={}):  # noqa: B006
    """Choosing the lines to watch takes longer than these runs, and every way chooses alike."""
    if (key := repr((scenario.problem, scenario.rounds, scenario.faults))) not in _known:
        _known[key] = _choose(problem, scenario)
    return _known[key]


def differences(case, way, folder):
    """By name, what this way gives and what is expected, wherever the two differ."""
    with mock.patch.object(study, "choose_limits", _chosen_once):
        wanted = expected(case)
        found = ENGINES[way.engine](way.scenario(case), way, folder / "run")
    return {
        name: _first(each, wanted[name]) for name, each in found.items() if each != wanted[name]
    }


def _first(found, wanted):
    if not isinstance(found, list) or len(found) != len(wanted):
        return found, wanted
    place = next(k for k, each in enumerate(found) if each != wanted[k])
    if isinstance(found[place], bytes):
        return f"from round {place + 1}"
    return place + 1, found[place], wanted[place]

"""What `dualcast deploy` says of an engine's limits, and of what the image needs."""

import pytest
from support.hosts import write_scenario

from dualcast import InputError
from dualcast.lab.deployment.folder import write_deployment
from dualcast.lab.prepare import prepare

RANDOM = {"topology.kind": "random", "rounds": 2000}


def deploy(tmp_path, engine, processes=None, **keys):
    prepared = prepare(write_scenario(tmp_path, **keys))
    return write_deployment(engine, prepared, tmp_path / "out", "dualcast", (), processes)


@pytest.mark.parametrize(
    ("keys", "overflows"),
    [
        ({"nodes": 31, **RANDOM}, False),
        ({"nodes": 32, **RANDOM}, True),
        ({"nodes": 32, **RANDOM, "topology.redraw": False}, False),
        ({"nodes": 100, "network.route": "relay"}, False),
        ({"nodes": 100, "processes": 30}, False),
        ({"nodes": 100, "processes": 32}, True),
        ({"nodes": 100, "topology.kind": "ring"}, False),
        ({"nodes": 100, "topology.kind": "exponential"}, True),  # one-way links take two entries
    ],
)
def test_compose_warns_of_the_neighbour_table(tmp_path, keys, overflows):
    warnings = deploy(tmp_path, "compose", **keys).warnings
    assert ["neighbour table" in each for each in warnings] == [True] * overflows


def test_too_many_processes_are_told_to_share(tmp_path):
    ring = {"topology.kind": "ring"}
    with pytest.raises(InputError, match=r"A Secret holds.*--processes"):
        deploy(tmp_path, "kubernetes", nodes=4001, **ring)
    (warning,) = deploy(tmp_path, "compose", nodes=1022, **ring).warnings
    assert "bridge joins 1,023 containers, and this run has 1,024" in warning


@pytest.mark.parametrize(
    ("crashes", "dead_after", "processes", "warned"),
    [(2, 10, None, False), (3, 10, None, True), (3, 17, None, False), (3, 10, 1, False)],
)
def test_kubernetes_warns_of_a_late_restart(tmp_path, crashes, dead_after, processes, warned):
    faults = [
        {"kind": "crash", "node": 1, "round": 3 * n + 2, "restart": 3 * n + 3}
        for n in range(crashes)
    ]
    keys = {"faults": faults, "network.dead_after": dead_after}
    warnings = deploy(tmp_path, "kubernetes", processes, **keys).warnings
    assert ["network.dead_after=17" in each for each in warnings] == [True] * warned


def test_the_command_names_what_the_image_and_the_storage_need(tmp_path, processes):
    write_scenario(tmp_path, private=True)
    (tmp_path / "plants.py").write_text("import os, numpy, near, pandas.io\n")
    (tmp_path / "near.py").write_text("from pandapower.networks import case9\n")
    said = processes.start("deploy", "kubernetes", "scenario.toml", "--processes", "1").ends()
    assert "Dockerfile --build-arg EXTRAS=feeder -t dualcast ." in said
    assert "Warning: the scenario's code imports pandas, which" in said
    assert "fsGroupPolicy: File" in said
    assert '"2/1"' in (tmp_path / "dualcast-scenario-kubernetes" / "run.yaml").read_text()


@pytest.mark.parametrize("example", ["demo", "feeder", "microgrid"])
def test_an_example_gets_its_extra(tmp_path, example):
    written = write_deployment("compose", prepare(example), tmp_path, "dualcast")
    assert ("EXTRAS=feeder" in written.build, written.warnings) == (example == "feeder", [])
    assert ("EXTRAS=ac" in written.build) == (example == "microgrid")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--share", "4"], "as in 100/4, not '4'"),
        (["--share", "4/5"], "at most as many processes"),
        (["--share", "4/2"], "no nodes for rank 2. Start 2 processes"),
        (["--share", "4/2", "--id", "0"], "--id and --share each say"),
    ],
)
def test_a_bad_share_is_refused(processes, options, cause):
    rank = {"JOB_COMPLETION_INDEX": "2"}
    assert cause in processes.start("node", "--broker", "127.0.0.1:0", *options, env=rank).ends(2)

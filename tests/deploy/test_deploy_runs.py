"""The very commands and variables that `dualcast deploy` writes, run as processes."""

import json
import os
import shutil

import pytest
from namespaces import Network
from support.deploy.engines import from_compose, from_kubernetes, run_containers
from support.deploy.slurm import PLAIN_SRUN, one_host_slurm
from support.hosts import PATH, PLANTS, needs_lab, simulated, write_scenario
from support.marks import further
from support.problems.coupled import coupled
from support.processes import same_numbers

import dualcast
from dualcast.lab.deployment.folder import write_deployment
from dualcast.lab.deployment.programs import SPARE_RESTARTS
from dualcast.lab.prepare import prepare
from dualcast.lab.results.merge import merge

pytestmark = needs_lab
AWKWARD = "it's $HOME $(JOB_COMPLETION_INDEX) `id` #1.py"
CRASHES = [
    {"kind": "crash", "node": 0, "round": 4, "restart": 7},
    {"kind": "crash", "node": 1, "round": 12},  # it comes back to a run that is over
]


def deployed(tmp_path, engine, private):
    """The folder for an engine, with the originals gone, and the run that it should give."""
    (source := tmp_path / "source").mkdir()
    (source / AWKWARD).write_text("from boilers import make")
    (source / "boilers.py").write_text(PLANTS)  # other tests have left a `plants` on sys.path
    more = {"problem.factory": f"{AWKWARD}:make", "faults": CRASHES, "private": private}
    prepared = prepare(write_scenario(source, **more))
    expected = simulated(tmp_path, source / "scenario.toml", private=False)
    folder = write_deployment(engine, prepared, tmp_path / "out", "dualcast").folder
    shutil.rmtree(source)
    return folder, expected


def deployed_in_shards(tmp_path, engine):
    """The same for four nodes in two processes, with an environment and a crash."""
    (source := tmp_path / "source").mkdir()
    keys = {"problem.nodes": 4, "rounds": 12, "faults": CRASHES[:1]}
    scenario = coupled(source, keys)
    expected = simulated(tmp_path, scenario)
    folder = write_deployment(engine, prepare(scenario), tmp_path / "out", "dualcast", (), 2).folder
    shutil.rmtree(source)
    return folder, expected


def finished(folder, private):
    if private:
        merge(folder / "record", [folder / "private"])
    run = dualcast.load(folder / "record")
    assert run.summary["status"] == "finished"
    return run


@pytest.mark.parametrize(
    ("engine", "read", "private"),
    [("compose", from_compose, False), ("kubernetes", from_kubernetes, True)],
)
def test_containers_run_restart_and_all_end_well(tmp_path, processes, engine, read, private):
    folder, expected = deployed(tmp_path, engine, private)
    hosts = ["node-1", "topology", "node-0", "broker"]
    containers, restarts = run_containers(read, folder, hosts, processes)
    assert restarts == {"node-0": 1, "node-1": 1, "broker": 0, "topology": 0}
    assert same_numbers(finished(folder, private), expected)

    assert_each_sees_only_its_own(folder, containers, {host: host for host in hosts})


@pytest.mark.parametrize(
    ("engine", "read", "shards"),
    [
        further("compose", from_compose, ["nodes-0-1", "nodes-2-3"]),
        ("kubernetes", from_kubernetes, ["node-0", "node-1"]),
    ],
)
def test_containers_hold_shards_that_outlive_a_crash(tmp_path, processes, engine, read, shards):
    folder, expected = deployed_in_shards(tmp_path, engine)
    hosts = ["broker", "topology", *shards]
    containers, restarts = run_containers(read, folder, hosts, processes)
    assert not any(restarts.values())
    assert {each.restarts for each in containers.values()} == {SPARE_RESTARTS}
    assert same_numbers(finished(folder, private=False), expected)
    roles = dict(zip(hosts, ["broker", "topology", "nodes-0-1", "nodes-2-3"], strict=True))
    assert_each_sees_only_its_own(folder, containers, roles)


def assert_each_sees_only_its_own(folder, containers, roles):
    secrets = {
        path.parent.name: json.loads(path.read_text())["secret"]
        for path in folder.glob("keys/*/key.json")
    }
    for host, container in containers.items():
        seen = [
            path for source, _ in container.mounts.values() for path in (source, *source.rglob("*"))
        ]
        data = b"".join(path.read_bytes() for path in seen if path.is_file())
        assert [role for role, key in secrets.items() if key.encode() in data] == [roles[host]]
        assert ("scenario.toml" in {path.name for path in seen}) == (host == "broker")


@pytest.mark.parametrize("shards", [False, further(True)])
def test_the_slurm_script_runs_restarts_and_ends_well(tmp_path, processes, shards):
    folder, expected = (
        deployed_in_shards(tmp_path, "slurm")
        if shards
        else deployed(tmp_path, "slurm", private=True)
    )
    (srun := tmp_path / "srun").write_text(PLAIN_SRUN)
    srun.chmod(0o755)
    variables = {"PATH": f"{tmp_path}:{PATH['PATH']}", "SLURM_JOB_ID": "10123"}
    variables |= {"BROKER_HOST": "10.0.0.1", "DUALCAST_NO_REPORT": "1"}
    with Network(["host"]) as network:
        # With a namespace for its processes too, none can outlive the test.
        shell = [*network.on("host"), "unshare", "--pid", "--fork", "--kill-child", "bash"]
        assert "its own folder" in processes.start(folder / "run.sbatch", program=shell).ends(2)
        said = processes.start("run.sbatch", program=shell, cwd=folder, env=variables).ends()
    assert "Listening on 10.0.0.1:20123" in said
    assert said.count("The run has finished.") == 3
    assert same_numbers(finished(folder, private=not shards), expected)


@pytest.mark.skipif(
    not os.environ.get("TEST_SLURM"), reason="set TEST_SLURM=1, with slurm-wlm installed"
)
@pytest.mark.parametrize("shards", [False, True])
def test_the_slurm_script_on_a_real_slurm(tmp_path, processes, shards):
    folder, expected = (
        deployed_in_shards(tmp_path, "slurm") if shards else deployed(tmp_path, "slurm", False)
    )
    with Network(["host"]) as network:
        command = one_host_slurm(tmp_path / "slurm", network.address("host"))
        submit = ["sbatch", "--wait", "run.sbatch"]
        processes.start(
            *submit, program=[*network.on("host"), *command], cwd=folder, env=PATH
        ).ends()
    said = (folder / "slurm-1.log").read_text()
    assert "Listening on 10.0.0.1:20001" in said
    assert all(f"{task}: The run has finished." in said for task in (0, 1))
    assert same_numbers(finished(folder, private=False), expected)

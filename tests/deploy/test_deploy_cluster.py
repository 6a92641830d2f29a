"""The Kubernetes files before a real API server, Job controller and kubectl."""

import json
import os
from pathlib import Path

import pytest
import yaml
from support.deploy.kubernetes import Cluster
from support.hosts import write_scenario
from support.processes import Processes, until

from dualcast.lab.deployment.folder import write_deployment
from dualcast.lab.deployment.programs import SPARE_RESTARTS
from dualcast.lab.prepare import prepare

PROGRAMS = os.environ.get("TEST_KUBERNETES")
pytestmark = pytest.mark.skipif(
    not PROGRAMS,
    reason="set TEST_KUBERNETES to the folder of etcd, kube-apiserver, its controllers and kubectl",
)
# What needs a kubelet is acted; all else goes to the real program.
KUBECTL = """#!/bin/sh
case $1 in
wait) ;;
logs) echo "the log of $2" ;;
cp) mkdir "$3" && echo "$2" >"$3/source" ;;
*) exec {real} "$@" ;;
esac
"""


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    daemons = Processes(tmp_path_factory.mktemp("cluster"))
    try:
        yield Cluster(PROGRAMS, daemons)
    finally:
        daemons.close()


@pytest.fixture
def create(cluster, tmp_path):
    """Gives the folder, and the start of its objects' names."""

    def create(out="out", processes=None, **keys):
        prepared = prepare(write_scenario(tmp_path, **keys))
        folder = write_deployment(
            "kubernetes", prepared, tmp_path / out, "dualcast", (), processes
        )[0]
        cluster.kubectl("create", "--validate=strict", "-f=secrets.yaml", "-f=run.yaml", cwd=folder)
        fetcher = yaml.safe_load((folder / "fetch.yaml").read_text())
        return folder, fetcher["metadata"]["name"].removesuffix("-fetch")

    return create


@pytest.fixture
def collect(cluster, tmp_path, processes):
    (tmp_path / "kubectl").write_text(KUBECTL.format(real=Path(PROGRAMS) / "kubectl"))
    (tmp_path / "kubectl").chmod(0o755)
    variables = cluster.variables | {"PATH": f"{tmp_path}:{cluster.variables['PATH']}"}
    return lambda folder, **more: processes.start(
        folder / "collect.sh", program=["sh"], env=variables | more
    )


@pytest.mark.parametrize("keys", [{}, {"private": True, "processes": 2, "name": "long " * 20}])
def test_every_pod_is_admitted_under_the_restricted_profile(cluster, create, keys):
    folder, run = create(nodes=3, **keys)
    for part, count in {"broker": 1, "topology": 1, "node": keys.get("processes", 3)}.items():
        until(lambda p=part, n=count: len(cluster.pods(f"{run}-{p}", "Pending")) == n, part)
    fetcher = yaml.safe_load((folder / "fetch.yaml").read_text())
    cluster.kubectl("create", "--dry-run=server", "-f=-", input=json.dumps(fetcher))
    del fetcher["spec"]["securityContext"]["seccompProfile"]
    refusal = cluster.attempt("create", "--dry-run=server", "-f=-", input=json.dumps(fetcher))
    assert refusal.returncode and 'violates PodSecurity "restricted' in refusal.stderr


def test_the_last_restart_may_finish_the_run_and_evictions_are_free(cluster, create, collect):
    crash = {"kind": "crash", "node": 0, "round": 2}
    folder, run = create(nodes=1, private=True, faults=[crash])
    waiting = collect(folder)
    for part, restarts in (("node", SPARE_RESTARTS + 1), ("broker", SPARE_RESTARTS)):
        cluster.end(cluster.new_pod(f"{run}-{part}"), 137, evicted=True)
        for status in [137] * restarts + [0]:
            cluster.end(cluster.new_pod(f"{run}-{part}"), status)
    waiting.ends()
    for claim in ("record", "private"):
        assert (folder / claim / "source").read_text() == f"{run}-fetch:/srv/{claim}\n"
    assert "record/ is here already" in collect(folder).ends(2)

    again, _ = create("again", nodes=1)  # beside the finished Jobs, which are not its own
    assert "No broker has been running for 1 s" in collect(again, START_SECONDS="1").ends(1)
    assert not (again / "record").exists()


@pytest.mark.parametrize(
    ("part", "statuses"),
    [("broker", [1] * (SPARE_RESTARTS + 1)), ("broker", [2]), ("node", [2])],
)
def test_a_failed_job_ends_the_wait_and_leaves_its_logs(cluster, create, collect, part, statuses):
    folder, run = create(nodes=1)
    waiting, names = collect(folder), []
    for status in statuses:
        cluster.end(pod := cluster.new_pod(f"{run}-{part}"), status)
        names.append(pod["metadata"]["name"])
    assert "A Job has failed" in waiting.ends(1)
    kept = (folder / "failed-pods.log").read_text()
    assert all(f"the log of pod/{name}" in kept for name in names)
    assert (folder / "record").exists() == (part == "broker")

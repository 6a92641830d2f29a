"""deploy/Dockerfile, built and run by buildah, which needs no daemon."""

import json
import os
import subprocess

import pytest
from support.hosts import ROOT

import dualcast
from dualcast.lab.deployment import kubernetes, programs
from dualcast.lab.deployment.folder import write_deployment
from dualcast.lab.prepare import prepare

BASE = os.environ.get("TEST_IMAGE_ROOT")
SYSTEM_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"


@pytest.fixture
def buildah(tmp_path):
    """With a store of its own, in which the given root stands in for Python's image."""
    store = ["--root", tmp_path / "store", "--runroot", tmp_path / "state"]

    def call(*arguments):
        variables = os.environ | {"BUILDAH_ISOLATION": "chroot"}
        command = ["buildah", *store, *arguments]
        done = subprocess.run(command, capture_output=True, text=True, env=variables)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout.strip()

    base = call("from", "scratch")
    call("add", base, BASE, "/")
    call("config", "--env", f"PATH={SYSTEM_PATH}", base)
    call("commit", "--rm", base, "docker.io/library/python:3.11-slim")
    yield call
    call("rm", "--all")
    call("rmi", "--all", "--force")


@pytest.mark.skipif(not BASE, reason="set TEST_IMAGE_ROOT to a root with Python 3.11, for buildah")
@pytest.mark.timeout(1200)
@pytest.mark.parametrize(("example", "options"), [("demo", []), ("feeder", ["EXTRAS=feeder"])])
def test_the_image_builds_and_runs_an_example(tmp_path, buildah, example, options):
    recipe = ["--file", ROOT / "deploy" / "Dockerfile", *(f"--build-arg={o}" for o in options)]
    buildah("build", "--pull-never", *recipe, "--tag", programs.IMAGE, ROOT)
    image = json.loads(buildah("inspect", "--type", "image", programs.IMAGE))["OCIv1"]["config"]
    (record := tmp_path / "record").mkdir()
    os.chown(record, programs.USER, programs.USER)
    container = buildah("from", "--pull-never", programs.IMAGE)
    inside = ["run", "--volume", f"{record}:{programs.RECORD_DIR}", container, "--"]

    buildah(*inside, *image["Entrypoint"], "run", example, "--set=rounds=50", "--out=run")
    assert (record / "run" / "report.html").stat().st_uid == programs.USER
    assert dualcast.load(record / "run").summary["status"] == "finished"
    buildah(*inside, "python", "-c", "import dualcast.problems.grid.devices.link, python_calamine")
    buildah(*inside, "tar", "--version")  # for `kubectl cp`

    (large := tmp_path / "large.bin").write_bytes(bytes(kubernetes.MOST_IN_CONFIG_MAP))
    folder = write_deployment("kubernetes", prepare(example), tmp_path / "k", "large", [large])[0]
    buildah("build", "--pull-never", "--tag", "large", folder)
    scenario = f"{programs.SCENARIO_DIR}/scenario.toml"
    buildah("run", buildah("from", "--pull-never", "large"), "--", "dualcast", "check", scenario)

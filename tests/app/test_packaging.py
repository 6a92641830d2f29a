"""The project, installed outside its checkout."""

import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
from installed.lowest import pins
from support.processes import sets

ROOT = Path(__file__).parents[2]
PACKAGES = {"app": "dualcast"} | {
    name: f"dualcast/{name}" for name in ("broker", "core", "lab", "node", "problems", "topology")
}
PIP = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-build-isolation"]


@pytest.fixture
def source(tmp_path):
    copy = tmp_path / "source"
    for folder in PACKAGES:
        shutil.copytree(ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    return copy


def runs_when_installed(requirement, processes):
    site = processes.folder / "site"
    subprocess.run([*PIP, "--target", site, requirement], check=True)
    env = {"PYTHONPATH": str(site)}
    where = ["-c", "import dualcast.node as n; print(n.__file__)"]
    assert str(site) in processes.start(*where, program=[sys.executable], env=env).ends()
    small = sets({"rounds": 5, "problem.nodes": 3})
    told = processes.start("run", "paper", *small, program=[site / "bin" / "dualcast"], env=env)
    return "paper: finished" in told.ends()


def test_the_wheel_holds_every_source_file_and_runs(source, processes):
    expected = {
        f"{package}/{path.relative_to(source / folder)}"
        for folder, package in PACKAGES.items()
        for path in (source / folder).rglob("*")
        if path.is_file()
    }
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", source]
    subprocess.run(build, check=True, capture_output=True)
    (wheel,) = (source / "dist").glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if name.startswith("dualcast/")} == expected
    assert runs_when_installed(wheel, processes)


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
@pytest.mark.further
def test_it_installs_from_a_git_url(source, processes):
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@localhost"]
    for arguments in (["init", "-q"], ["add", "."], ["commit", "-qm", "Snapshot"]):
        subprocess.run([*git, *arguments], check=True)
    assert runs_when_installed(f"git+{source.as_uri()}", processes)


def test_every_runtime_dependency_has_a_lowest_version_to_test():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert len(list(pins(project))) > len(project["dependencies"])
    extras = {"more": ["b~=3.1.2"], "dev": ["c"]}
    stated = {"dependencies": ["a>=1,<3; os_name != 'nt'"], "optional-dependencies": extras}
    assert list(pins(stated)) == ["a==1; os_name != 'nt'", "b==3.1.2"]
    with pytest.raises(SystemExit, match="no lowest version in 'c'"):
        list(pins(stated | {"dependencies": ["c"]}))

"""What `dualcast deploy` writes, checked without running it."""

import os
import re
import shutil
import stat
import subprocess
import tomllib

import kubernetes_validate
import openpyxl
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from support.hosts import ROOT, write_scenario

from dualcast import InputError
from dualcast.core.packing import pack
from dualcast.lab.deployment import kubernetes, programs
from dualcast.lab.deployment.folder import write_deployment
from dualcast.lab.deployment.notation import to_toml, to_yaml
from dualcast.lab.prepare import prepare
from dualcast.problems.grid.files.cases import find_case


def deploy(tmp_path, engine, source, includes=(), **overrides):
    prepared = prepare(source, overrides)
    return write_deployment(engine, prepared, tmp_path / "out", "dualcast", includes)[0]


def objects_in(folder):
    files = sorted(folder.glob("*.yaml"))
    return [each for file in files for each in yaml.safe_load_all(file.read_text("utf-8"))]


def images_in(folder):
    pods = [each["spec"] for each in objects_in(folder) if each["kind"] in ("Job", "Pod")]
    containers = [pod.get("template", {"spec": pod})["spec"]["containers"][0] for pod in pods]
    return {(each["image"], each["imagePullPolicy"]) for each in containers}


def files_in(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}


WORDS = st.sampled_from(
    ["no", "Null", "1e3", "0o7", "a: b", "- x", "#", "1:30", ".inf", "~", "a\n"]
)


@settings(max_examples=60)
@given(st.text(st.characters(exclude_categories=["Cs"]), max_size=20) | WORDS)
def test_any_text_stays_text(text):
    document = {"a": text, "b": [text, 1, True], "c": [{text: {"d": [text] * 30}}, {"e": {}}]}
    assert yaml.safe_load(to_yaml(document)) == document
    table = {"a": text, "b": {"c": [[1, 2]], "d": 1e-7}, "faults": [{"e": [text]}, {"e": False}]}
    assert tomllib.loads(to_toml(table)) == table


@pytest.mark.parametrize(
    "text", ["y", "N", "on", "Null", "~", "1e3", "0o7", "0b1", "1_0", "1:30", ".inf", "=", "<<", ""]
)
def test_text_that_any_yaml_reader_takes_for_a_value_is_quoted(text):
    tokens = yaml.scan(to_yaml({text: text, "list": [text]}))
    scalars = [token for token in tokens if isinstance(token, yaml.ScalarToken)]
    assert [token.plain for token in scalars if token.value == text] == [False] * 3


def test_yaml_repeats_what_is_shared_and_has_no_aliases():
    shared = {"drop": ["ALL"]}
    assert to_yaml({"a": shared, "b": shared}) == "a:\n  drop: [ALL]\nb:\n  drop: [ALL]\n"


@pytest.mark.parametrize("source", ["demo", "case9"])
def test_the_copy_is_the_same_problem_wherever_it_goes(tmp_path, source):
    if source == "case9" and not find_case(source):
        pytest.skip("the matpower package is not installed")
    (edges := tmp_path / "edges.csv").write_text("source,target\n0,1\n1,2\n2,0\n")
    overrides = {"seed": 7, "faults": [{"kind": "loss", "probability": 0.1, "links": [[0, 1]]}]}
    if source == "case9":
        overrides["topology.file"] = str(edges)
    original = prepare(source, overrides)
    moved = deploy(tmp_path, "slurm", source, **overrides).rename(tmp_path / "moved")
    edges.unlink()
    copy = prepare(moved / "scenario" / "scenario.toml")
    assert copy.scenario.problem.units.startswith(str(moved))
    assert (copy.scenario.seed, copy.scenario.faults) == (7, original.scenario.faults)
    assert pack(copy.graph) == pack(original.graph)
    for node in range(len(original.problem.names)):
        assert pack(copy.problem.brief(node)) == pack(original.problem.brief(node))


def test_a_plant_brings_what_it_imports_and_what_is_included(tmp_path):
    scenario = write_scenario(tmp_path)
    files = {
        "plants.py": "import numpy, near\nraise SystemExit('never run')\n",
        "near.py": "def f():\n    from kit.parts import x\n",
        "kit/__init__.py": "from . import parts",
        "kit/parts.py": "import near, far",
        "far.py": "",
        "unrelated.py": "",
        "tables/prices.csv": "1",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    folder = deploy(tmp_path, "slurm", scenario, [tmp_path / "tables"])
    assert files_in(folder / "scenario" / "code") == files.keys() - {"unrelated.py"}


def test_bad_input_writes_nothing(tmp_path):
    prepared, out = prepare(write_scenario(tmp_path)), tmp_path / "out"
    (tmp_path / "other").mkdir()
    (tmp_path / "other" / "plants.py").write_text("")
    for cause, engine, image, includes in [
        ("Did you mean 'kubernetes'", "kubernets", "dualcast", []),
        ("no image name", "compose", "a; b", []),
        ("Correct --include", "compose", "dualcast", [tmp_path / "absent"]),
        ("would both become", "compose", "dualcast", [tmp_path / "other" / "plants.py"]),
    ]:
        with pytest.raises(InputError, match=cause):
            write_deployment(engine, prepared, out, image, includes)
    assert not out.exists()
    with pytest.raises(InputError, match="not empty"):
        write_deployment("slurm", prepared, tmp_path, "dualcast")


@pytest.mark.skipif(not shutil.which("docker-compose"), reason="docker-compose is not installed")
def test_compose_accepts_its_file(tmp_path, processes):
    write_scenario(tmp_path, private=True, name="$HOME: 'x'\n#")
    (tmp_path / "plants.py").rename(tmp_path / "${HOME} #.py")
    factory = "problem.factory=${HOME} #.py:make"
    said = processes.start("deploy", "compose", "scenario.toml", "--set", factory).ends()
    assert "cd dualcast-home-x-compose\n  docker compose up\n  dualcast merge" in said
    folder = tmp_path / "dualcast-home-x-compose"
    checked = subprocess.run(["docker-compose", "config"], cwd=folder, capture_output=True)
    assert checked.returncode == 0, checked.stderr
    project = yaml.safe_load(checked.stdout)
    assert list(project["services"]) == ["broker", "node-0", "node-1", "topology"]
    plant = project["services"]["node-1"]["environment"]["DUALCAST_PLANT"]
    assert plant == "/srv/scenario/code/$${HOME} #.py:make"  # it prints a plain $ as $$
    for role, service in project["services"].items():
        (secret,) = service["secrets"]
        assert project["secrets"][secret["source"]]["file"] == str(
            folder / "keys" / role / "key.json"
        )
        user = int(service["user"].partition(":")[0])
        key = (folder / "keys" / role / "key.json").stat()
        assert user != 0 and (key.st_uid, stat.S_IMODE(key.st_mode)) == (user, 0o600)
    assert (folder / "record").stat().st_uid == (folder / "private/node-0").stat().st_uid == user


def test_kubernetes_objects_pass_their_schemas(tmp_path):
    folder = deploy(tmp_path, "kubernetes", write_scenario(tmp_path), private=True, name="9 Ünits!")
    objects = objects_in(folder)
    for each in objects:
        kubernetes_validate.validate(each, "1.37", strict=True)
    kinds = {"Secret", "ConfigMap", "PersistentVolumeClaim", "Service", "Job", "Pod"}
    assert {each["kind"] for each in objects} == kinds
    assert re.fullmatch(r"dualcast-9-nits-\w{6}-fetch", objects[0]["metadata"]["name"])
    assert stat.S_IMODE((folder / "secrets.yaml").stat().st_mode) == 0o600
    objects[0]["spec"]["restartPolice"] = "Never"
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(objects[0], "1.37", strict=True)


def test_files_too_large_for_a_config_map_go_into_an_image(tmp_path):
    (large := tmp_path / "large.bin").write_bytes(os.urandom(kubernetes.MOST_IN_CONFIG_MAP))
    prepared, out = prepare(write_scenario(tmp_path)), tmp_path / "out"
    with pytest.raises(InputError, match=r"too large for a ConfigMap.*--image"):
        write_deployment("kubernetes", prepared, out, "dualcast", [large])
    assert not out.exists()
    steps = write_deployment("kubernetes", prepared, out, "host:5000/large", [large]).steps
    image = re.fullmatch(r"docker build -t (host:5000/large:\w{12}) \.", steps[0])[1]
    assert images_in(out) == {(image, "Always")}
    assert "configmap" not in (out / "run.yaml").read_text().lower()
    assert f"scenario {programs.SCENARIO_DIR}\n" in (out / "Dockerfile").read_text()


def test_a_changed_scenario_gets_another_tag(tmp_path):
    (large := tmp_path / "large.bin").write_bytes(bytes(kubernetes.MOST_IN_CONFIG_MAP))
    builds = [
        write_deployment(
            "kubernetes", prepare("demo", {"seed": seed}), tmp_path / str(n), "a/b:1", [large]
        ).steps[0]
        for n, seed in enumerate([1, 1, 2])
    ]
    assert builds[0] == builds[1] != builds[2] and "a/b:1-" in builds[0]


@pytest.mark.parametrize(
    ("image", "policy"),
    [("dualcast", "IfNotPresent"), ("a/b:1", "Always"), ("a/b@sha256:" + "0" * 64, "IfNotPresent")],
)
def test_a_tag_that_is_pushed_is_pulled_anew(tmp_path, image, policy):
    steps = write_deployment("kubernetes", prepare("demo"), tmp_path, image).steps
    assert images_in(tmp_path) == {(image, policy)}
    assert (f"docker push {image}" in steps) == (policy == "Always")


def test_a_workbook_goes_along_with_its_sheets(tmp_path):
    book = openpyxl.Workbook()
    sheets = {
        "Units": [["name", "pmin", "pmax", "c1"], ["a", 0, 50, 10], ["b", 0, 60, 20]],
        "Load 2025": [["load"], [40], [70]],
    }
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file := tmp_path / "fleet.xlsx")
    source = {"rounds": 2, "problem": {"units": f"{file}#Units", "load": f"{file}#Load 2025"}}
    original, folder = prepare(source), deploy(tmp_path, "compose", source)
    file.unlink()
    copy = prepare(folder / "scenario" / "scenario.toml")
    assert pack(copy.problem.brief(1)) == pack(original.problem.brief(1))


def test_the_image_is_given_every_source_folder_and_has_the_engines_user():
    packages = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    ignored = (ROOT / ".dockerignore").read_text().split()
    assert {f"!{folder}" for folder in packages["package-dir"].values()} < set(ignored)
    assert f"\nUSER {programs.USER}:" in (ROOT / "deploy" / "Dockerfile").read_text()

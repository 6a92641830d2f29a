"""The two-machine walk-through of docs/hosts.md, on two of the lab's hosts."""

import re

from namespaces import Network
from support.hosts import PATH, ROOT, needs_lab, simulated
from support.processes import CALM, same_numbers

import dualcast

pytestmark = needs_lab
OVERRIDES = {"rounds": 30, **CALM}
# The hosts have no ssh. A bare `wait` would hide a process that failed.
PRELUDE = """
scp() { test "${*: -1}" = 10.0.0.2: && cp "${@:1:$#-1}" ../beta; }
wait() { for job in "${started[@]}"; do builtin wait "$job"; done; }
"""


def test_the_commands_work_as_written(tmp_path, processes):
    page = (ROOT / "docs" / "hosts.md").read_text("utf-8")
    prepare, *steps = re.findall(r"```sh\n# on (\w+)\n(.*?)```", page, re.S)
    assert [host for host, _ in steps] == ["beta", "alpha"]
    shorter = " ".join(f"{key}={value}" for key, value in OVERRIDES.items())
    variables = PATH | {"DUALCAST_SET": shorter, "DUALCAST_NO_REPORT": "1"}
    for host in ("alpha", "beta"):
        (tmp_path / host).mkdir()
    with Network(["alpha", "beta"]) as network:

        def start(host, script):
            script = PRELUDE + script.replace(" &\n", " & started+=($!)\n")
            shell = [*network.on(host), "unshare", "--pid", "--fork", "--kill-child", "bash", "-ec"]
            return processes.start(script, program=shell, cwd=tmp_path / host, env=variables)

        start(*prepare).ends()
        said = [each.ends() for each in [start(*step) for step in steps]]
    assert [text.count("The run has finished.") for text in said] == [2, 3]
    assert len(list((tmp_path / "beta").rglob("key.json"))) == 2
    local = simulated(tmp_path, tmp_path / "alpha" / "scenario.toml", **OVERRIDES)
    assert same_numbers(dualcast.load(tmp_path / "alpha" / "run"), local)

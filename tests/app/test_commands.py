import os
import pty
import subprocess
import sys
from contextlib import suppress

import pytest
import typer
from support.processes import DUALCAST, sets

import dualcast
from dualcast.cli import app

COMMANDS = {
    *("run", "simulate", "init", "check", "status", "report", "export", "replay", "score"),
    *("merge", "compare", "sweep", "broker", "topology", "node", "keys", "deploy", "emulate"),
    *("explain", "watch"),
}


def imported_by(code):
    script = (
        f"import sys\ntry: {code}\nexcept SystemExit: pass\nprint(*sys.modules, file=sys.stderr)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    return {name.partition(".")[0] for name in done.stderr.split()}


def test_the_public_surface():
    assert set(dualcast.__all__) == {
        *("Ball", "Box", "DualcastError", "InputError", "Learner", "OnePoint", "Run", "RunError"),
        *("Reading", "Steps", "TwoPoint", "compare", "load", "replay", "run", "simulate", "sweep"),
        "resume",
    }
    assert all(getattr(dualcast, name).__doc__ for name in dualcast.__all__)
    assert set(typer.main.get_command(app).commands) == COMMANDS


def test_help_and_a_node_import_nothing_heavy():
    heavy = {"scipy", "matplotlib", "clarabel", "rich", "pandas", "distributed"}
    helping = imported_by("sys.argv[1:] = ['--help']; from dualcast.cli import main; main()")
    assert "typer" in helping and not helping & {*heavy, "numpy", "zmq"}
    node = imported_by("import dualcast.node.runtime.process, dualcast.problems.grid.problem")
    assert "zmq" in node and not node & heavy


def test_what_init_writes_runs_as_it_is_and_is_never_overwritten(processes, tmp_path):
    processes.start("init", "mine").ends()
    assert "Assumption 1 holds" in processes.start("check", "mine/scenario.toml").ends()
    told = processes.start("run", "mine/scenario.toml", "--out", "out", "--processes", 1).ends()
    assert all(word in told for word in ("finished", "loss", "dynamic regret", "violation"))
    summary = dualcast.load(tmp_path / "out").summary
    assert abs(summary["dynamic_regret"]) < 0.01 * summary["loss"]
    assert (tmp_path / "out" / "report.html").exists()
    assert "decisions.csv" in processes.start("export", "out").ends()
    assert "exists" in processes.start("init", "mine").ends(2)


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ('[problem]\nkind = "paper"\nnodse = 3', ["bad.toml, line 3", "Did you mean 'nodes'"]),
        ('[problem]\nfactory = "no.py:make"\nnodes = 2', ["bad.toml, line 2", "no file"]),
        ('[problem]\nunits = "case4gs"', ["case4gs", "cost"]),
        ('[problem]\nunits = "case9"\n[topology]\nfile = "edges.csv"', ["edges.csv", "node 2"]),
        (
            '[problem]\nunits = "case9"\n[[faults]]\nkind = "crash"\nnode = 3\nround = 1',
            ["line 5", "nodes are 0 to 2"],
        ),
    ],
)
def test_bad_input_exits_2_before_anything_starts(text, told, processes, tmp_path):
    (tmp_path / "bad.toml").write_text(text)
    (tmp_path / "edges.csv").write_text("source,target\n0,1\n1,0\n")
    output = processes.start("run", "bad.toml").ends(2)
    assert all(part in output for part in told), output
    assert output.count("\n") == 1 and not (tmp_path / "runs").exists()


def test_a_terminal_gets_a_bar_and_stdout_only_the_summary(tmp_path):
    screen, terminal = pty.openpty()
    command = [*DUALCAST, "run", "case9", *sets({"rounds": 50}), "--no-report"]
    options = {"cwd": tmp_path, "env": {**os.environ, "TERM": "xterm"}, "text": True}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, **options) as process:
        os.close(terminal)
        shown = b""
        with suppress(OSError), open(screen, "rb", buffering=0) as reader:
            while chunk := reader.read(4096):
                shown += chunk
        summary = process.stdout.read()
    assert b"50/50" in shown
    assert summary.startswith("case9: finished, 50 rounds on 3 nodes") and "$/MWh" in summary
    assert not list(tmp_path.glob("runs/*/report.html"))

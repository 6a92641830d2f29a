"""Save what a release offers, for test_release.py: python tests/release/save.py

Run it with the *released* dualcast installed, never to make a failing test pass, and with
COMMON_ARITHMETIC in the environment.
"""

import dataclasses
import hashlib
import inspect
import json
import math
import sqlite3
import tempfile
from contextlib import chdir, closing
from pathlib import Path

import msgpack
import numpy as np
import typer

import dualcast
from dualcast.cli import app
from dualcast.core.scenario.loader import load_scenario

HERE = Path(__file__).resolve().parent
INPUTS, SAVED = HERE / "inputs", HERE / "saved"
ROUNDS = 12
LONG_ROUNDS = 300  # past the learners' first phases; only a digest of these is kept
# With AVX-512, numpy rounds powers, exp and log in another way than on other x86 processors.
COMMON_ARITHMETIC = {"NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR"}

PROBLEMS = {
    "paper": {"kind": "paper", "nodes": 3, "dimension": 2},
    "grid": {"units": "units.csv", "load": "load.csv", "rounds_per_step": 4, "co2_cap": 100.0},
    "custom": {"factory": "plants.py:make", "optimum": "plants.py:best", "nodes": 3},
}
FAULTS = [
    {"kind": "loss", "probability": 0.2},
    {"kind": "crash", "node": 1, "round": 4, "restart": 7},
    {"kind": "delay", "seconds": 0.5, "jitter": 0.8, "start": 9, "end": 11},
]
OTHER_FAULTS = [
    {"kind": "duplicate", "probability": 0.1},
    {"kind": "partition", "nodes": [0]},
    {"kind": "pause", "node": 0, "round": 2, "seconds": 1.0},
]
# Each learner's problem without faults, and with.
LEARNERS = {
    ("tracking", "auto"): ("custom", "grid"),
    ("two-point", "auto"): ("grid", "paper"),
    ("one-point", "auto"): ("paper", "custom"),
    ("two-point", "theorem"): ("paper", "custom"),
    ("one-point", "theorem"): ("grid", "paper"),
}
CASES = {
    f"{kind}-{steps}-{problem}{'-faults' if faults else ''}": {
        "problem": PROBLEMS[problem],
        "learner": {"kind": kind, "steps": steps},
        "faults": faults,
    }
    for (kind, steps), problems in LEARNERS.items()
    for problem, faults in zip(problems, ([], FAULTS), strict=True)
}


def simulate(case, folder, rounds=ROUNDS, overrides=None):
    with chdir(INPUTS):
        scenario = {**CASES[case], "rounds": rounds}
        return dualcast.simulate(scenario, folder, overrides=overrides, report=False)


def signatures():
    """Each public name and member: its parameters, without annotations, or None if it has none."""
    found = {name: getattr(dualcast, name) for name in dualcast.__all__}
    for name, cls in list(found.items()):
        if isinstance(cls, type) and not issubclass(cls, Exception):
            found |= {f"{name}.{member}": getattr(cls, member) for member in members(cls)}
    return {name: _parameters(value) for name, value in found.items()}


def _parameters(value):
    if isinstance(value, type) and not issubclass(value, Exception):
        value = value.__new__ if issubclass(value, tuple) else value.__init__
    if not inspect.isfunction(value):
        return None
    each = inspect.signature(value).parameters.values()
    bare = inspect.Signature([parameter.replace(annotation=parameter.empty) for parameter in each])
    return str(bare)[1:-1].split(", ")


def members(value):
    return [name for name in dir(value) if not name.startswith("_")]


def commands():
    """Each spelling of each flag, and each argument by its place, with its default."""
    main, found = typer.main.get_command(app), {}
    for name, command in {"": main, **main.commands}.items():
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        found[f"dualcast {name}".strip()] = {
            flag: "required" if each.required else repr(each.default)
            for each in command.params
            for flag in (
                [f"argument {arguments.index(each) + 1}"]
                if each in arguments
                else [*each.opts, *each.secondary_opts, *([f"${each.envvar}"] * bool(each.envvar))]
            )
        }
    return found


def scenario_keys():
    """Each key, with its value in a scenario that says as little as it may."""
    least = {
        "paper": {"kind": "paper"},
        "grid": {"units": "units.csv"},
        "custom": {"factory": "plants.py:make", "nodes": 3},
    }
    found = {}
    with chdir(INPUTS):
        for kind, problem in least.items():
            found[kind] = _keys(load_scenario({"problem": problem}))
        for fault in FAULTS + OTHER_FAULTS:
            needed = {
                k: v for k, v in fault.items() if k not in ("restart", "jitter", "start", "end")
            }
            scenario = load_scenario({"problem": least["paper"], "faults": [needed]})
            found[f"{fault['kind']} fault"] = _keys(scenario.faults[0])
    return found


def _keys(settings, prefix=""):
    found = {}
    for field in dataclasses.fields(settings):
        value, kinds = getattr(settings, field.name), field.metadata.get("kinds")
        if dataclasses.is_dataclass(value):
            found |= _keys(value, f"{field.name}.")
        elif not kinds or settings.kind in kinds:
            found[prefix + field.name] = repr(_without_folder(value))
    return found


def _without_folder(value):
    if isinstance(value, dict):
        return {key: _without_folder(item) for key, item in value.items()}
    return value.removeprefix(f"{INPUTS}/") if isinstance(value, str) else value


def export_columns(run):
    app(["export", str(run.folder)], standalone_mode=False)
    tables = sorted((run.folder / "csv").iterdir())
    return {path.name: path.read_text("utf-8").partition("\n")[0].split(",") for path in tables}


def summary_keys(run):
    spreads = ("round_seconds", "barrier_seconds")
    return [*run.summary, *(f"{key}.{inner}" for key in spreads for inner in run.summary[key])]


def scores(run):
    """The summary's numbers, less those that tell of the machine."""
    return {
        key: value
        for key, value in run.summary.items()
        if isinstance(value, int | float) and not key.endswith(("_seconds", "_per_second"))
    }


def numbers(run):
    """A row a round, of all that the nodes played and measured."""
    arrays = [*run.decisions, run.losses, run.constraints, run.duals]
    return np.hstack([array.reshape(run.rounds, -1) for array in arrays])


def digest(values):
    # Processors differ in the sign that they give a NaN.
    plain = np.where(np.isnan(values), np.inf, values).astype("<f8")
    return hashlib.sha256(plain.tobytes()).hexdigest()[:20]


def arithmetic():
    """A digest of the operations whose rounding depends on the processor, libm or numpy.

    It runs none of dualcast, so no change to dualcast can excuse itself by changing this.
    """
    x = np.arange(1, 20_001) / 997
    rows = x.reshape(-1, 20)
    results = [np.random.default_rng(0).standard_normal(len(x)), x**0.3, np.exp(-x), np.log(x)]
    results += [np.sin(x), np.hypot(x, 1), np.interp(x, x[::7], x[::7] * x[::7])]
    results += [rows.sum(axis=0), rows.sum(axis=1), np.einsum("ij,ij->i", rows, rows)]
    results += [[f(v) for v in x.tolist()] for f in (math.exp, math.log, lambda v: v**0.3)]
    return digest(np.concatenate(results))


def _dump(run):
    with closing(sqlite3.connect(run.folder / "run.db")) as database:
        (packed,) = database.execute("SELECT value FROM meta WHERE key = 'scenario'").fetchone()
        packed = msgpack.packb(_without_folder(msgpack.unpackb(packed)))
        database.execute("UPDATE meta SET value = ? WHERE key = 'scenario'", [packed])
        (version,) = database.execute("PRAGMA user_version").fetchone()
        text = "\n".join([f"PRAGMA user_version = {version};", *database.iterdump(), ""])
    for path in map(str, (HERE, run.folder)):
        assert path not in text and path.encode().hex().upper() not in text
    return text


def _write(name, parts):
    """JSON with a line for each entry of each part."""

    def lines(part):
        return ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in part.items())

    body = ",\n".join(f"{json.dumps(key)}: {{\n{lines(part)}\n}}" for key, part in parts.items())
    (SAVED / name).write_text(f"{{\n{body}\n}}\n", "utf-8")


def main():
    SAVED.mkdir(exist_ok=True)
    runs = {}
    with tempfile.TemporaryDirectory() as scratch:
        for case in CASES:
            run = simulate(case, Path(scratch, case))
            (SAVED / f"{case}.sql").write_text(_dump(run), "utf-8")
            long_run = simulate(case, Path(scratch, f"long-{case}"), LONG_ROUNDS)
            runs[case] = {
                "summary_keys": summary_keys(run),
                "export_columns": export_columns(run),
                "scores": scores(run),
                "events": [event[:3] for event in run.events],
                "last_round": numbers(run)[-1].tolist(),
                "long_digest": digest(numbers(long_run)),
            }
        made_with = {"dualcast": dualcast.__version__, "numpy": np.__version__}
        interface = {
            "made_with": made_with | {"arithmetic": arithmetic()},
            "signatures": signatures(),
            "members": {"Run": members(run), "Replay": members(dualcast.replay(run.folder))},
            "commands": commands(),
            "scenario_keys": scenario_keys(),
        }
    _write("interface.json", interface)
    _write("runs.json", runs)


if __name__ == "__main__":
    main()

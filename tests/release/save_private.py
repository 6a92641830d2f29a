"""Writes private/: a stopped private run on each route. Run it as save.py is run.

In the last round, some messages are lost and others are still on their way.
"""

import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

import dualcast

SAVED = Path(__file__).with_name("private")
ROUTES = ("direct", "relay")


def scenario(route, rounds):
    return {
        "rounds": rounds,
        "private": True,
        "problem": {"kind": "paper", "nodes": 3, "dimension": 1},
        "learner": {"kind": "tracking"},
        "network": {"route": route, "deadline": 1.0, "dead_after": 60},
        "faults": [
            {"kind": "loss", "probability": 0.2},
            {"kind": "delay", "seconds": 2.5, "nodes": [0], "start": 4, "end": 5},
        ],
    }


def save(route, folder):
    dualcast.run(scenario(route, 5), folder, report=False)
    (SAVED / route).mkdir(parents=True, exist_ok=True)
    for path in folder.rglob("*.db"):
        with closing(sqlite3.connect(path)) as database:
            (version,) = database.execute("PRAGMA user_version").fetchone()
            lines = [*database.iterdump(), f"PRAGMA user_version = {version};", ""]
        (SAVED / route / f"{path.stem}.sql").write_text("\n".join(lines), "utf-8")


if __name__ == "__main__":
    from save import arithmetic

    for each in ROUTES:
        with tempfile.TemporaryDirectory() as scratch:
            save(each, Path(scratch, "run"))
    (SAVED / "arithmetic.txt").write_text(arithmetic(), "utf-8")

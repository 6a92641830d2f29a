"""A Compose project: one service for each process."""

import os
import sys
from pathlib import Path
from typing import Any

from dualcast.core.ids import format_ids
from dualcast.core.transport.keys import FILE, role_of
from dualcast.lab.deployment import programs
from dualcast.lab.deployment.bundle import CODE, Bundle
from dualcast.lab.deployment.notation import to_yaml

HEADING = "# Written by `dualcast deploy compose`. Start it in this folder: docker compose up\n"


def write(bundle: Bundle, folder: Path, image: str) -> list[str]:
    crashes, user = programs.planned_crashes(bundle), _user()
    services = {}

    def add(role: str, program: programs.Program, volumes: list[str], planned: int = 0) -> None:
        service: dict[str, Any] = {
            "image": image,
            "command": program.arguments,
            # Compose would take a lone $ for one of its own variables.
            "environment": {k: text.replace("$", "$$") for k, text in program.variables.items()},
            "secrets": [{"source": role, "target": programs.KEY}],
            "restart": f"on-failure:{programs.SPARE_RESTARTS + planned}",
            "user": f"${{CONTAINER_USER:-{user}}}",
            "init": True,
            "cap_drop": ["ALL"],
        }
        services[role] = service | ({"volumes": volumes} if volumes else {})

    def record(name: str) -> str:
        (folder / name).mkdir(parents=True)  # else the engine makes it, for root alone
        return f"./{name}:{programs.RECORD_DIR}"

    scenario = f"./scenario:{programs.SCENARIO_DIR}:ro"
    add("broker", programs.broker("0.0.0.0"), [scenario, record("record")])
    add("topology", programs.topology(bundle, "broker"), [])
    for shard in bundle.shards:
        role, volumes = role_of(shard), []
        if (folder / "scenario" / CODE).exists():
            volumes.append(f"./scenario/{CODE}:{programs.CODE_DIR}:ro")
        if bundle.scenario.private:
            volumes.append(record(f"private/{role}"))
        held = {"ids" if len(shard) > 1 else "id": format_ids(shard)}
        add(role, programs.node(bundle, "broker", **held), volumes, crashes[shard[0]])
    secrets = {role: {"file": f"./keys/{role}/{FILE}"} for role in services}
    text = HEADING + to_yaml({"services": services, "secrets": secrets})
    (folder / "compose.yaml").write_text(text, "utf-8")
    if sys.platform != "win32" and os.geteuid() == 0:
        for path in folder.glob("*/**/"):
            for each in (path, *path.iterdir()):
                os.chown(each, programs.USER, programs.USER)
    return ["docker compose up"]


def _user() -> str:
    """Compose mounts a secret as the file is, so a container must run as its owner: never root."""
    if sys.platform == "win32" or os.geteuid() == 0:
        return f"{programs.USER}:{programs.USER}"
    return f"{os.geteuid()}:{os.getegid()}"

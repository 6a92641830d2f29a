"""What every engine has in common: the three programs' commands, and how they are restarted."""

from collections import Counter
from typing import NamedTuple

from dualcast.lab.deployment.bundle import CODE, SCENARIO, Bundle

IMAGE = "dualcast"  # the tag of the image built from deploy/Dockerfile
PORT = 5555
USER = 10001  # as in deploy/Dockerfile
SPARE_RESTARTS = 5  # for each process, beyond the crashes that the scenario plans
LINGER = 60  # seconds; an engine's first restarts come sooner than this

# Inside a container.
KEY, SCENARIO_DIR, RECORD_DIR = "/run/secrets/key.json", "/srv/scenario", "/srv/record"
CODE_DIR = f"{SCENARIO_DIR}/{CODE}"


class Program(NamedTuple):
    """A container's arguments to `dualcast`, and its variables."""

    arguments: list[str]
    variables: dict[str, str]


def broker(bind: str) -> Program:
    arguments = ["broker", f"{SCENARIO_DIR}/{SCENARIO}", "--resume", RECORD_DIR]
    return _program(arguments, bind=f"{bind}:{PORT}", linger=str(LINGER))


def topology(bundle: Bundle, host: str) -> Program:
    return _program(["topology"], **_reaching(bundle, host))


def node(bundle: Bundle, host: str, **more: str) -> Program:
    if bundle.scenario.private:
        more["out"] = RECORD_DIR
    return _program(["node"], **_reaching(bundle, host), **bundle.code_at(SCENARIO_DIR), **more)


def planned_crashes(bundle: Bundle) -> Counter[int]:
    """By node, those that end a process. One of several nodes outlives their crashes."""
    alone = {shard[0] for shard in bundle.shards if len(shard) == 1}
    return Counter(f.node for f in bundle.scenario.faults if f.kind == "crash" and f.node in alone)


def most_restarts(bundle: Bundle) -> int:
    """For an engine that has one limit for all the nodes' processes."""
    return SPARE_RESTARTS + max(planned_crashes(bundle).values(), default=0)


def by_rank(bundle: Bundle) -> dict[str, str]:
    """The option with which a process that knows only its rank finds its nodes."""
    return {"share": f"{bundle.nodes}/{len(bundle.shards)}"} if bundle.is_grouped else {}


def patience(bundle: Bundle) -> str:
    """The others wait as long for the broker to start as it does for them."""
    return f"{max(bundle.scenario.network.patience, 1):g}"


def _reaching(bundle: Bundle, host: str) -> dict[str, str]:
    return {"broker": f"{host}:{PORT}", "patience": patience(bundle)}


def _program(arguments: list[str], **options: str) -> Program:
    options["keys"] = KEY
    return Program(arguments, {f"DUALCAST_{name.upper()}": text for name, text in options.items()})

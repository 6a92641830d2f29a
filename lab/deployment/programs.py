"""What every engine has in common: the three programs' commands, their restarts and their image."""

import hashlib
import re
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from dualcast.core.errors import InputError
from dualcast.lab.deployment.bundle import CODE, SCENARIO, Bundle

IMAGE = "dualcast"  # the tag of the image built from deploy/Dockerfile
PORT = 5555
USER = 10001  # as in deploy/Dockerfile
SPARE_RESTARTS = 5  # for each process, beyond the crashes that the scenario plans
LINGER = 60  # seconds; an engine's first restarts come sooner than this

# Inside a container.
KEY, SCENARIO_DIR, RECORD_DIR = "/run/secrets/key.json", "/srv/scenario", "/srv/record"
CODE_DIR = f"{SCENARIO_DIR}/{CODE}"
IMAGE_NAME = re.compile(r"[A-Za-z0-9][\w.:/@-]*", re.ASCII)
# Of the modules in every image, those that a user's code is likely to import.
HELD = {"dualcast", "numpy", "scipy", "matplotlib", "clarabel", "pymodbus", "yaml", "zmq"}
EXTRAS = {"pandapower": "feeder", "dualcast.examples.feeder": "feeder"}  # by the module in need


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


def check_image(image: str) -> None:
    if not IMAGE_NAME.fullmatch(image):
        raise InputError(f"'{image}' is no image name. Give --image as in HOST/dualcast:0.1.")


def is_pushed(image: str) -> bool:
    """The plain name is loaded into a cluster by hand, and a digest is in its registry already."""
    return image != IMAGE and "@" not in image


def tagged_by_content(image: str, files: Mapping[str, bytes]) -> str:
    """So that two scenarios never share a tag."""
    digest = hashlib.sha256()
    for path, content in files.items():
        digest.update(f"{path}\0{len(content)}\0".encode() + content)
    has_tag = ":" in image.rpartition("/")[2]  # an earlier colon is the registry's port
    return f"{image}{'-' if has_tag else ':'}{digest.hexdigest()[:12]}"


def build_command(bundle: Bundle) -> str:
    needed = {*bundle.scenario.problem.extras, *filter(None, map(_extra_for, bundle.modules))}
    extras = ",".join(sorted(needed))
    more = f" --build-arg EXTRAS={extras}" if extras else ""
    return f"docker build -f deploy/Dockerfile{more} -t {IMAGE} ."


def lacking(bundle: Bundle) -> list[str]:
    """The modules that the scenario's code imports, and that `build_command` may not install."""
    return sorted({m.partition(".")[0] for m in bundle.modules if not _extra_for(m)} - HELD)


def _extra_for(module: str) -> str | None:
    return EXTRAS.get(module) or EXTRAS.get(module.partition(".")[0])

"""The containers' image: its name, and what it must hold for a scenario's code."""

import hashlib
import re
from collections.abc import Mapping

from dualcast.core.errors import InputError
from dualcast.lab.deployment.bundle import Bundle
from dualcast.lab.deployment.programs import IMAGE

NAME = re.compile(r"[A-Za-z0-9][\w.:/@-]*", re.ASCII)
# Of the modules in every image, those that a user's code is likely to import.
HELD = {"dualcast", "numpy", "scipy", "matplotlib", "clarabel", "pymodbus", "yaml", "zmq"}
EXTRAS = {"pandapower": "feeder", "dualcast.examples.feeder": "feeder"}  # by the module in need


def check_name(image: str) -> None:
    if not NAME.fullmatch(image):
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
    extras = ",".join(sorted(set(filter(None, map(_extra_for, bundle.modules)))))
    more = f" --build-arg EXTRAS={extras}" if extras else ""
    return f"docker build -f deploy/Dockerfile{more} -t {IMAGE} ."


def lacking(bundle: Bundle) -> list[str]:
    """The modules that the scenario's code imports, and that `build_command` may not install."""
    return sorted({m.partition(".")[0] for m in bundle.modules if not _extra_for(m)} - HELD)


def _extra_for(module: str) -> str | None:
    return EXTRAS.get(module) or EXTRAS.get(module.partition(".")[0])

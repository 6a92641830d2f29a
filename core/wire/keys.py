"""CURVE keys: one folder for each role, holding its own secret and others' public keys only."""

import json
import os
import struct
from dataclasses import asdict, dataclass, field
from glob import glob
from pathlib import Path

import zmq
from zmq.utils import z85

from dualcast.core.errors import InputError

FILE = "key.json"


@dataclass(frozen=True)
class Keys:
    role: str  # "broker", "topology" or "node-N"
    secret: str = field(repr=False)
    public: str
    broker: str  # the broker's public key
    listed: dict[str, str] = field(default_factory=dict)  # the broker's: each role's public key

    def of_nodes(self, nodes: int) -> tuple[str, ...]:
        missing = [node for node in range(nodes) if node_role(node) not in self.listed]
        if missing:
            raise InputError(
                f"The keys have none for node {missing[0]}, and the scenario has {nodes} nodes. "
                f"Make new ones with `dualcast keys DIR --nodes {nodes}`."
            )
        return tuple(self.listed[node_role(node)] for node in range(nodes))


def node_role(node: int) -> str:
    return f"node-{node}"


def make_keys(folder: Path, nodes: int) -> list[Path]:
    roles = ["broker", "topology", *map(node_role, range(nodes))]
    paths = [folder / role / FILE for role in roles]
    if taken := [path for path in paths if os.path.exists(path)]:
        raise InputError(f"{taken[0]} exists, and keys are never replaced. Name a new folder.")
    pairs = {role: [key.decode() for key in zmq.curve_keypair()] for role in roles}
    listed = {role: public for role, (public, _) in pairs.items()}
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        for path, (role, (public, secret)) in zip(paths, pairs.items(), strict=True):
            keys = Keys(role, secret, public, listed["broker"], listed if role == "broker" else {})
            path.parent.mkdir(mode=0o700, exist_ok=True)
            with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
                file.write(json.dumps(asdict(keys), indent=2) + "\n")
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Name another.") from None
    return paths


def load_keys(place: Path, role: str | None) -> Keys:
    """From the folder of all keys, a role's own folder, or its file. None takes any role."""
    roles = [role] if role else ["topology", "broker", "*"]
    below = (place / name for r in roles for name in glob(f"{r}/{FILE}", root_dir=place))
    candidates = [place, place / FILE, *below]
    path = next(filter(os.path.isfile, candidates), None)
    if path is None and os.path.isdir(place) and not os.access(place, os.R_OK | os.X_OK):
        raise InputError(f"Cannot look into {place}: Permission denied. Let this user read it.")
    if path is None:
        raise InputError(
            f"{place} holds no key{f' for {role}' if role else ''}. Copy the folder "
            f"'{role or 'topology'}' there from the one that `dualcast keys` made."
        )
    try:
        keys = Keys(**json.loads(path.read_bytes()))
        texts = (keys.secret, keys.broker, *keys.listed.values())
        lengths = {len(z85.decode(key.encode())) for key in texts}
        if lengths != {32} or zmq.curve_public(keys.secret.encode()).decode() != keys.public:
            raise ValueError
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Let this user read it.") from None
    except (ValueError, TypeError, KeyError, AttributeError, struct.error, zmq.ZMQError):
        raise InputError(f"{path} is damaged, or is no dualcast key. Copy it again.") from None
    if role and keys.role != role:
        raise InputError(
            f"{path} is the key of {keys.role}, and cannot be used for {role}. "
            f"Give this process the folder '{role}'."
        )
    return keys

"""CURVE keys: one folder for each role, holding its own secret and others' public keys only."""

import json
import os
import struct
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cache
from glob import glob
from pathlib import Path

import zmq
from zmq.utils import z85

from dualcast.core.errors import InputError
from dualcast.core.ids import format_ids, parse_ids

FILE = "key.json"
LONGEST_ROLE = 200


@dataclass(frozen=True)
class Keys:
    role: str  # "broker", "topology", "node-N", or for several nodes as in "nodes-0-49,60"
    secret: str = field(repr=False)
    public: str
    broker: str  # the broker's public key
    listed: dict[str, str] = field(default_factory=dict)  # the broker's: each role's public key

    def of_nodes(self, nodes: int) -> dict[str, str]:
        """The public key of each role that may be a node."""
        listed = {role: key for role, key in self.listed.items() if held_by(role)}
        if missing := set(range(nodes)).difference(*map(held_by, listed)):
            raise InputError(
                f"The keys have none for node {min(missing)}, and the scenario has {nodes} nodes. "
                f"Make new ones with `dualcast keys DIR --nodes {nodes}`."
            )
        return listed

    def with_role(self, role: str) -> tuple["Keys", "Keys"]:
        """From the broker's: those that list a new key for this role, and that key."""
        public, secret = (key.decode() for key in zmq.curve_keypair())
        wider = replace(self, listed=self.listed | {role: public})
        return wider, Keys(role, secret, public, self.broker)


def node_role(node: int) -> str:
    return f"node-{node}"


def role_of(nodes: Sequence[int]) -> str:
    return node_role(nodes[0]) if len(nodes) == 1 else f"nodes-{format_ids(nodes)}"


@cache
def held_by(role: str) -> frozenset[int]:
    """The nodes that the holder of a listed key may be."""
    kind, _, ids = role.partition("-")
    try:
        return frozenset(parse_ids(ids) if kind in ("node", "nodes") else ())
    except InputError:
        return frozenset()


def make_keys(folder: Path, nodes: int, shards: Sequence[Sequence[int]] = ()) -> list[Path]:
    """One for each shard, and one for each node that is in none."""
    alone = sorted(set(range(nodes)).difference(*shards))
    roles = ["broker", "topology", *dict.fromkeys(map(role_of, shards)), *map(node_role, alone)]
    for shard in shards:
        if shard[-1] >= nodes or len(role_of(shard)) > LONGEST_ROLE:
            raise InputError(
                f"--ids {format_ids(shard)[:40]} must lie in 0-{nodes - 1}, and take under "
                f"{LONGEST_ROLE - len('nodes-')} characters."
            )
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


def load_node_keys(place: Path, nodes: Sequence[int]) -> Keys:
    """The key made for these nodes, or else one that takes them in."""
    role = role_of(nodes)
    if not os.path.isfile(place / role[:LONGEST_ROLE] / FILE):
        own = [path for path in (place, place / FILE) if os.path.isfile(path)]
        for path in own or [place / name for name in glob(f"nodes-*/{FILE}", root_dir=place)]:
            if held_by((keys := load_keys(path, None)).role).issuperset(nodes):
                return keys
        if len(nodes) > 1:
            raise InputError(
                f"{place} holds no key that allows all of nodes {format_ids(nodes)}. A process has "
                f"one key: make it with `dualcast keys DIR --nodes N --ids {format_ids(nodes)}`."
            )
    return load_keys(place, role)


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

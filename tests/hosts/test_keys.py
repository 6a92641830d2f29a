import json
import stat

import pytest

from dualcast import InputError
from dualcast.core.transport.keys import load_keys, make_keys

ROLES = ["broker", "node-0", "node-1", "node-2", "topology"]


@pytest.fixture
def keys(tmp_path):
    make_keys(tmp_path / "keys", 3)
    return tmp_path / "keys"


def test_each_folder_holds_one_secret_that_only_its_owner_can_read(tmp_path, processes):
    processes.start("keys", "keys", "--nodes", 3, umask=0).ends()
    files = {path.parent.name: path for path in (tmp_path / "keys").rglob("*") if path.is_file()}
    assert sorted(files) == ROLES
    for role, path in files.items():
        assert stat.S_IMODE(path.stat().st_mode) == 0o600
        assert stat.S_IMODE(path.parent.stat().st_mode) == 0o700
        secret = json.loads(path.read_text())["secret"]
        assert [other for other in ROLES if secret in files[other].read_text()] == [role]
    assert stat.S_IMODE((tmp_path / "keys").stat().st_mode) == 0o700


def test_a_key_is_found_from_the_whole_folder_its_own_or_its_file(keys):
    places = [keys, keys / "node-1", keys / "node-1" / "key.json"]
    first, *others = [load_keys(place, "node-1") for place in places]
    assert others == [first, first]
    assert first.public == load_keys(keys, "broker").listed["node-1"]
    assert first.secret not in repr(first)


def test_keys_are_never_replaced(keys):
    before = (keys / "broker" / "key.json").read_bytes()
    with pytest.raises(InputError, match="never replaced"):
        make_keys(keys, 5)
    assert (keys / "broker" / "key.json").read_bytes() == before
    assert not (keys / "node-4").exists()


def test_a_missing_key_or_another_role_is_named(keys):
    with pytest.raises(InputError, match="holds no key for node-7"):
        load_keys(keys, "node-7")
    with pytest.raises(InputError, match="key of node-1, and cannot be used for node-2"):
        load_keys(keys / "node-1", "node-2")
    with pytest.raises(InputError, match=r"none for node 3.*--nodes 4"):
        load_keys(keys, "broker").of_nodes(4)


@pytest.mark.parametrize(
    "damage",
    [
        lambda key: b"",
        lambda key: b"\xff\xfe[",
        lambda key: [key],
        lambda key: key | {"secret": key["broker"]},
        lambda key: key | {"broker": "short"},
        lambda key: key | {"broker": " " * 40},
        lambda key: key | {"broker": "é" * 40},
        lambda key: key | {"listed": {"node-0": '"' * 40}},
        lambda key: key | {"listed": []},
    ],
)
def test_a_damaged_key_is_bad_input(keys, damage):
    path = keys / "broker" / "key.json"
    damaged = damage(json.loads(path.read_text()))
    path.write_bytes(damaged if isinstance(damaged, bytes) else json.dumps(damaged).encode())
    with pytest.raises(InputError, match="damaged"):
        load_keys(keys, "broker")

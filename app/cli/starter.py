"""The `init` command."""

import shlex
from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from dualcast.core.errors import InputError

FILES = {"scenario.toml": "starter.toml", "plants.py": "plants.py"}


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write.")] = Path(),
) -> None:
    """Write a commented scenario and a plant file to start from."""
    if taken := [folder / name for name in FILES if (folder / name).exists()]:
        raise InputError(f"{taken[0]} exists, and is left as it is. Name another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, example in FILES.items():
            (folder / name).write_bytes(
                (resources.files("dualcast.examples") / example).read_bytes()
            )
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Name another.") from None
    scenario = shlex.quote(str(folder / "scenario.toml"))
    print(
        f"Wrote {' and '.join(str(folder / name) for name in FILES)}. Next: dualcast run {scenario}"
    )

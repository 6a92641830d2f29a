"""The folder that `dualcast deploy` writes: the scenario, its keys and an engine's files."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from dualcast.core.errors import InputError, suggest
from dualcast.core.transport.keys import make_keys
from dualcast.lab.deployment import compose, kubernetes, limits, programs, slurm
from dualcast.lab.deployment.bundle import make_bundle
from dualcast.lab.prepare import Prepared

# Each writes its files, and gives the commands that run them.
ENGINES = {"compose": compose.write, "kubernetes": kubernetes.write, "slurm": slurm.write}
UNTRACKED = "keys/\nsecrets.yaml\nrecord*/\nprivate*/\n*.log\n"


class Deployment(NamedTuple):
    folder: Path
    build: str  # the command that builds the image, if the engine needs one
    steps: list[str]  # the commands to run in the folder
    warnings: list[str]


def write_deployment(
    engine: str,
    prepared: Prepared,
    out: Path | None,
    image: str,
    includes: Sequence[Path] = (),
    processes: int | None = None,
) -> Deployment:
    if engine not in ENGINES:
        raise InputError(f"There is no engine '{engine}'. {suggest(engine, ENGINES)}")
    programs.check_image(image)
    bundle = make_bundle(prepared.scenario, len(prepared.problem.names), includes, processes)
    if engine == "kubernetes":
        kubernetes.check(bundle, image)
    folder = out.expanduser() if out else Path(f"{bundle.name}-{engine}")
    try:
        if folder.exists() and any(folder.iterdir()):
            raise InputError(f"{folder} is not empty, and may hold a run. Choose another --out.")
        for name, content in bundle.files.items():
            path = folder / "scenario" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        make_keys(folder / "keys", bundle.nodes, bundle.shards)
        (folder / ".gitignore").write_text(UNTRACKED)
        steps = ENGINES[engine](bundle, folder, image)
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Give --out.") from None
    steps += ["dualcast merge record private"] * prepared.scenario.private
    build = "" if engine == "slurm" else programs.build_command(bundle)
    return Deployment(folder, build, steps, limits.met_by(engine, bundle, prepared))

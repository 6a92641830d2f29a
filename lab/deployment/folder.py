"""The folder that `dualcast deploy` writes: the scenario, its keys and an engine's files."""

import re
from collections.abc import Sequence
from pathlib import Path

from dualcast.core.errors import InputError, suggest
from dualcast.core.wire.keys import make_keys
from dualcast.lab.deployment import compose, kubernetes, programs, slurm
from dualcast.lab.deployment.bundle import make_bundle
from dualcast.lab.prepare import Prepared

# Each writes its files, and gives the commands that run them.
ENGINES = {"compose": compose.write, "kubernetes": kubernetes.write, "slurm": slurm.write}
IMAGE_NAME = re.compile(r"[A-Za-z0-9][\w.:/@-]*", re.ASCII)
UNTRACKED = "keys/\nsecrets.yaml\nrecord/\nprivate/\nslurm-*.log\n"


def write_deployment(
    engine: str, prepared: Prepared, out: Path | None, image: str, includes: Sequence[Path] = ()
) -> tuple[Path, list[str]]:
    """The folder, and the commands to run in it."""
    if engine not in ENGINES:
        raise InputError(f"There is no engine '{engine}'. {suggest(engine, ENGINES)}")
    if not IMAGE_NAME.fullmatch(image):
        raise InputError(f"'{image}' is no image name. Give --image as in HOST/dualcast:0.1.")
    bundle = make_bundle(prepared.scenario, len(prepared.problem.names), includes)
    if engine == "kubernetes" and kubernetes.needs_own_image(bundle) and image == programs.IMAGE:
        raise InputError(
            "The scenario's files are too large for a ConfigMap, so they go into an image of "
            "their own. Name it with --image, as in HOST/my-grid:1."
        )
    folder = out.expanduser() if out else Path(f"{bundle.name}-{engine}")
    try:
        if folder.exists() and any(folder.iterdir()):
            raise InputError(f"{folder} is not empty, and may hold a run. Choose another --out.")
        for name, content in bundle.files.items():
            path = folder / "scenario" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        make_keys(folder / "keys", bundle.nodes)
        (folder / ".gitignore").write_text(UNTRACKED)
        steps = ENGINES[engine](bundle, folder, image)
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Give --out.") from None
    return folder, steps + ["dualcast merge record private"] * prepared.scenario.private

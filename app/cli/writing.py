"""The commands that write files to run from: `init` and `deploy`."""

import shlex
import shutil
from pathlib import Path
from typing import Annotated

import typer

from dualcast.cli.display import printable, say
from dualcast.cli.options import ProcessesOption, ScenarioArgument, SetOption, option
from dualcast.cli.runs import read_scenario
from dualcast.core.errors import InputError

FILES = {"scenario.toml": "starter.toml", "plants.py": "plants.py"}


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write.")] = Path(),
) -> None:
    """Write a commented scenario and a plant file to start from."""
    from dualcast.core.scenario.loader import example_path

    if taken := [folder / name for name in FILES if (folder / name).exists()]:
        raise InputError(f"{taken[0]} exists, and is left as it is. Name another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, example in FILES.items():
            shutil.copyfile(example_path(example), folder / name)
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Name another.") from None
    scenario = shlex.quote(str(folder / "scenario.toml"))
    print(
        f"Wrote {' and '.join(str(folder / name) for name in FILES)}. Next: dualcast run {scenario}"
    )


def deploy(
    engine: Annotated[str, typer.Argument(metavar="ENGINE", help="compose, kubernetes or slurm.")],
    scenario: ScenarioArgument = "demo",
    assignments: SetOption = None,
    out: Annotated[
        Path | None,
        option("--out", "A new folder; by default dualcast-NAME-ENGINE.", metavar="DIR"),
    ] = None,
    image: Annotated[
        str, option("--image", "The image built from deploy/Dockerfile.", metavar="NAME")
    ] = "dualcast",
    include: Annotated[
        list[Path] | None,
        option("--include", "A file or folder to put beside the plant's code. Repeatable."),
    ] = None,
    processes: ProcessesOption = None,
) -> None:
    """Write the files that run a scenario on Compose, Kubernetes or Slurm."""
    from dualcast.lab.deployment.folder import write_deployment

    prepared = read_scenario(scenario, assignments)
    folder, build, steps, warnings = write_deployment(
        engine, prepared, out, image, include or (), processes
    )
    lines = [f"{folder} holds the scenario, its keys and the files for {engine}."]
    if build:
        lines += ["Build the image once, in dualcast's own folder:", f"  {build}"]
    if engine == "kubernetes" and image == "dualcast":
        lines.append("Load it into the cluster, or write the files again with --image HOST/NAME.")
    lines.append("These commands leave the run in record/:")
    lines += [f"  {step}" for step in (f"cd {shlex.quote(str(folder))}", *steps)]
    print(printable("\n".join(lines)), flush=True)
    for warning in warnings:
        say(f"Warning: {warning}")

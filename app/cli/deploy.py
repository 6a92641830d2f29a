"""The `deploy` command."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from dualcast.cli.options import ProcessesOption, ScenarioArgument, SetOption, option
from dualcast.cli.runs import read_scenario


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
    from dualcast.cli.display import printable, say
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

"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer


def option(flag: str, help: str, **settings: Any) -> Any:
    """An option that can also be given as a variable: --no-report as DUALCAST_NO_REPORT."""
    variable = "DUALCAST_" + flag.split("/")[0].lstrip("-").replace("-", "_").upper()
    return typer.Option(flag, help=help, envvar=variable, **settings)


ScenarioArgument = Annotated[
    str,
    typer.Argument(
        metavar="SCENARIO",
        envvar="DUALCAST_SCENARIO",
        help="A TOML file, an example such as 'demo', a grid file, or a case such as case118.",
    ),
]
FolderArgument = Annotated[Path, typer.Argument(metavar="DIR", help="A run folder.")]
SetOption = Annotated[
    list[str] | None,
    option("--set", "Override a scenario key, as in rounds=500. Repeatable.", metavar="KEY=VALUE"),
]
OutOption = Annotated[
    Path | None,
    option("--out", "The folder to write; by default a new one under runs/.", metavar="DIR"),
]
ResumeOption = Annotated[
    Path | None,
    option("--resume", "Carry on the run in DIR; --set rounds=N lengthens it.", metavar="DIR"),
]
NoReportOption = Annotated[bool, option("--no-report", "Do not write report.html.")]
BrokerOption = Annotated[str, option("--broker", "The broker's address.", metavar="HOST:PORT")]
KeysOption = Annotated[
    Path | None,
    option("--keys", "Encrypt and authenticate with keys from `dualcast keys`.", metavar="DIR"),
]
ModbusOption = Annotated[
    str | None,
    option(
        "--modbus",
        "Devices in place of built-in plants: the emulator's address, or a map of your own.",
        metavar="HOST:PORT|FILE",
    ),
]
InsecureOption = Annotated[
    bool, option("--insecure", "Allow listening beyond loopback without keys.")
]
PatienceOption = Annotated[
    float,
    option("--patience", "Seconds to wait for the broker's first answer.", min=0.1, max=1e6),
]
LearnerOption = Annotated[
    str | None,
    option("--learner", "The class of learner.kind.", metavar="FILE.py:CLASS"),
]
ProcessesOption = Annotated[
    int | None,
    option(
        "--processes",
        "Share the nodes among N processes; by default each has its own.",
        min=1,
        metavar="N",
    ),
]

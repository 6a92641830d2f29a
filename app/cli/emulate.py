"""The command that serves a scenario's units as devices."""

from typing import Annotated

from dualcast.cli.options import ScenarioArgument, SetOption, option
from dualcast.cli.runs import read_scenario


def emulate(
    scenario: ScenarioArgument = "demo",
    bind: Annotated[
        str,
        option(
            "--bind",
            "Where to listen. Modbus has no authentication, so by default on loopback.",
            metavar="HOST:PORT",
        ),
    ] = "127.0.0.1:5020",
    assignments: SetOption = None,
    fallback_after: Annotated[
        float | None,
        option(
            "--fallback-after",
            "Send a unit to its least output once it has had no set-point for so long.",
            metavar="SECONDS",
            min=0.001,
            max=1e6,
        ),
    ] = None,
) -> None:
    """Serve a scenario's units as Modbus TCP devices, until Ctrl-C.

    Node i is device i + 1. They step every network.period, or every 0.1 s if that is 0.
    """
    from dualcast.cli.display import printable
    from dualcast.core.model.devices import with_pymodbus
    from dualcast.core.transport.address import parse_address
    from dualcast.core.transport.loop import run_loop

    def say(text: str) -> None:
        print(printable(text), flush=True)

    serve, address = with_pymodbus("emulator"), parse_address(bind, "--bind")
    prepared = read_scenario(scenario, assignments, local=False)
    run_loop(serve(prepared.scenario, prepared.problem, address, fallback_after, say))

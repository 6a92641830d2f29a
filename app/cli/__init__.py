"""The command line. Each command imports what it needs when it runs, so that --help is quick."""

import signal
import sys
from typing import Annotated

import typer

from dualcast import __version__
from dualcast.cli import records, runs, services, status, study, watch, writing
from dualcast.core.errors import DualcastError

app = typer.Typer(
    help=(
        "Distributed bandit online optimisation with coupled constraints, as real processes.\n\n"
        "Try `dualcast run demo`, then `dualcast init` for a problem of your own. "
        "Exit status: 0 finished, 1 failed, 2 bad input, 130 interrupted."
    ),
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    runs.run,
    runs.simulate,
    writing.init,
    runs.check,
    status.status,
    watch.watch,
    records.report,
    records.export,
    records.replay,
    records.score,
    records.merge,
    study.explain,
    study.compare,
    study.sweep,
    services.broker,
    services.topology,
    services.node,
    services.keys,
    services.emulate,
    writing.deploy,
):
    app.command(short_help=(command.__doc__ or "").splitlines()[0])(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"dualcast {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a name that the terminal cannot show is no error
    try:
        app(prog_name="dualcast")
    except DualcastError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
    except MemoryError:
        print("Error: there is not enough memory. Use fewer nodes or rounds.", file=sys.stderr)
        sys.exit(1)
    except KeyboardInterrupt:
        sys.exit(130)

"""The commands that study many runs."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Annotated, Any

import typer

from dualcast.cli.display import Display, printable, say
from dualcast.cli.options import OutOption, ScenarioArgument, SetOption, option
from dualcast.core.errors import InputError, RunError
from dualcast.core.outcome import Event

JobsOption = Annotated[
    int | None, option("--jobs", "Processes at a time; by default one for each core.", min=1)
]
ERRORS_SHOWN = 3


class _Progress(Display):
    def __init__(self, what: str) -> None:
        super().__init__()
        say(f"Simulating {what}")

    def event(self, event: Event) -> None:
        """Each simulation would tell the same."""


def explain(
    source: Annotated[
        str, typer.Argument(metavar="SCENARIO|DIR", help="A scenario, or a run folder.")
    ],
    assignments: SetOption = None,
    off: Annotated[
        list[str] | None,
        option(
            "--off", "A setting that switches off one more effect. Repeatable.", metavar="KEY=VALUE"
        ),
    ] = None,
) -> None:
    """Simulate a scenario again without each effect in turn, and rank what each costs.

    Given a run folder, this runs the plants, the learner and other code that the record names.
    """
    from dualcast.core.scenario.loader import parse_overrides
    from dualcast.lab.study.explain import explain

    settings = parse_overrides(assignments or ()), parse_overrides(off or ())
    found = explain(source, *settings, _Progress, lambda note: say(f"Note: {note}"))
    print(printable(str(found)))


def compare(
    scenario: ScenarioArgument = "demo",
    out: OutOption = None,
    assignments: SetOption = None,
    realizations: Annotated[
        int, option("--realizations", "How often exploration and graphs are redrawn.", min=1)
    ] = 100,
    learners: Annotated[
        list[str] | None,
        option("--learner", "Add a learner of your own. Repeatable.", metavar="FILE.py:CLASS"),
    ] = None,
    only: Annotated[
        list[str] | None,
        option("--only", "Keep only, say, two-point-auto.", metavar="NAME,..."),
    ] = None,
    candidates: Annotated[
        int, option("--candidates", "Constants tried in each stage of a baseline's search.", min=1)
    ] = 16,
    jobs: JobsOption = None,
) -> None:
    """Compare learners and baselines on the same functions: two figures, and their numbers."""
    from dualcast.core.scenario.loader import parse_overrides
    from dualcast.lab.study.compare import compare as study

    comparison = study.compare(
        scenario,
        out,
        overrides=parse_overrides(assignments or ()),
        realizations=realizations,
        learners=learners or (),
        only=_names(only),
        candidates=candidates,
        jobs=jobs,
        progress=True,
    )
    print(printable(f"{comparison}\nFigures and tables: {comparison.folder}"))


def sweep(
    scenario: ScenarioArgument = "demo",
    out: OutOption = None,
    assignments: SetOption = None,
    vary: Annotated[
        list[str] | None,
        option("--vary", "A key and its values. Repeatable.", metavar="KEY=A,B,C"),
    ] = None,
    seeds: Annotated[int, option("--seeds", "Seeds for each combination.", min=1)] = 1,
    plot: Annotated[
        list[str] | None, option("--plot", "The table's columns to draw.", metavar="NAME,...")
    ] = None,
    scheduler: Annotated[
        str | None, option("--scheduler", "Run on this Dask cluster.", metavar="ADDRESS")
    ] = None,
    jobs: JobsOption = None,
) -> None:
    """Simulate every combination of some settings: one table and a plot. Repeat it to resume."""
    from dualcast.core.scenario.loader import parse_overrides
    from dualcast.lab.study.sweep import sweep as study

    result = study.sweep(
        scenario,
        out,
        overrides=parse_overrides(assignments or ()),
        vary=parse_varied(vary or ()),
        seeds=seeds,
        plot=_names(plot),
        scheduler=scheduler,
        jobs=jobs,
        progress=True,
    )
    failed, total = result.failed, len(result.rows)
    print(f"{total - len(failed)} of {total} cells finished: {result.folder / 'sweep.csv'}")
    if warned := sum(bool(row["warnings"]) for row in result.rows):
        print(f"{warned} of them warned of a poor answer; see the table's warnings column.")
    if len(failed) < total:
        print(f"Plot: {result.folder / 'sweep.png'}")
    if failed:
        causes = Counter(row["error"] for row in failed).most_common(ERRORS_SHOWN)
        lines = [f"{len(failed)} of {total} cells did not finish; see the table's error column."]
        lines += [f"{count} × {cause}" for cause, count in causes]
        bad_input = all(row["status"] == "invalid" for row in failed)
        raise (InputError if bad_input else RunError)("\n".join(lines))


def parse_varied(assignments: Iterable[str]) -> dict[str, list[Any]]:
    from dualcast.core.scenario.loader import parse_value

    varied: dict[str, list[Any]] = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (key and equals):
            raise InputError(f"'{assignment}' is not key=a,b,c. Write it as in rounds=100,200.")
        varied.setdefault(key, []).extend(parse_value(item) for item in _split(text) if item)
    return varied


def _split(text: str) -> list[str]:
    """At the commas that are outside brackets and quotes."""
    items, depth = [""], 0
    for token in re.findall(r""""[^"]*"|(?<!\w)'[^']*'|.""", text):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and depth <= 0:
            items.append("")
        else:
            items[-1] += token
    return [item.strip() for item in items]


def _names(lists: Iterable[str] | None) -> list[str]:
    return [name for text in lists or () for name in _split(text) if name]

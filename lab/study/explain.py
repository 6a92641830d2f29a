"""What each effect costs: the scenario is simulated again without each in turn."""

import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from functools import partial, reduce
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dualcast.core.analysis.effects import Depth, Effect, Variant
from dualcast.core.analysis.words import terminal_number
from dualcast.core.arrays import Floats
from dualcast.core.errors import DualcastError
from dualcast.core.interrupts import deferred_interrupts
from dualcast.core.outcome import Watcher
from dualcast.core.record.reader import Record
from dualcast.core.scenario.unused import unused_keys
from dualcast.lab.prepare import Prepared, foreign_rounds, prepare, prepare_again
from dualcast.lab.results.arrays import history_of
from dualcast.lab.results.checks.effects import effects_of
from dualcast.lab.results.checks.evidence import LIMIT_TOLERANCE, Evidence
from dualcast.lab.results.run import Run, score
from dualcast.lab.simulated.simulate import simulate

Show = Callable[[str], AbstractContextManager[Watcher]]  # is told what is simulated next
MAIN = 1 / 3  # of the error: a smaller saving makes no cause
SLIGHT = 1e-3  # an error too small to look for its cause


class Figures(NamedTuple):
    """Means over the second half. All but the loss are shares."""

    missed: float  # of the limit that is missed most in each round
    gap: float | None  # above the optimum, if that is known
    loss: float
    loss_size: float


class Cost(NamedTuple):
    effect: Effect
    without: Figures
    saved: float  # of the error, by switching it off


@dataclass
class Explanation:
    name: str
    loss_name: str
    whole: Figures  # with every effect
    recorded: Figures | None = None  # of the run folder, if they differ
    costs: list[Cost] = field(default_factory=list)  # the likeliest cause first
    bare: Figures | None = None  # without all of them
    skipped: list[tuple[str, str]] = field(default_factory=list)  # an effect's name, and why
    notes: list[str] = field(default_factory=list)

    def error(self, figures: Figures) -> float:
        """With no optimum, the loss counts only if the limits were met: missing them is cheap."""
        whole = self.whole
        if whole.gap is not None:
            return figures.missed + (figures.gap or 0.0)
        if whole.missed > LIMIT_TOLERANCE or not whole.loss_size:
            return figures.missed
        return figures.missed + (figures.loss - whole.loss) / whole.loss_size

    def is_main(self, cost: Cost) -> bool:
        return cost.saved >= max(MAIN * self.error(self.whole), SLIGHT)

    def __str__(self) -> str:
        by_gap = self.whole.gap is not None

        def cells(label: str, figures: Figures, saved: float | None = None) -> list[str]:
            loss = _share(figures.gap) if by_gap else terminal_number(figures.loss)
            saving = "" if saved is None else _share(saved)
            return [saving, _share(figures.missed), loss, label.replace("`", "")]

        rows = [["costs", "limits missed", self.loss_name + " gap" * by_gap, ""]]
        rows += [cells("as recorded", self.recorded)] if self.recorded else []
        rows.append(cells("as simulated", self.whole))
        rows += [cells(f"without {c.effect.name}", c.without, c.saved) for c in self.costs]
        if self.bare:
            saved = self.error(self.whole) - self.error(self.bare)
            rows.append(cells("without all of these", self.bare, saved))
        widths = [max(len(row[k]) for row in rows) for k in range(3)]
        lines = [f"{self.name}: means over the second half"]
        for *numbers, label in rows:
            lines.append("  ".join(["", *map(str.rjust, numbers, widths), label]).rstrip())
        lines += [
            f"Not tried without {name.replace('`', '')}: {why}." for name, why in self.skipped
        ]
        return "\n".join([*lines, *self.notes, self._verdict()])

    def _verdict(self) -> str:
        if self.error(self.whole) < SLIGHT and self.whole.gap is not None:
            return "The simulated run is close to its optimum, so there is little to explain."
        if not self.costs:
            return "No effect is in play that can be switched off."
        if self.is_main(first := self.costs[0]):
            return f"The likeliest cause is {first.effect.name.replace('`', '')}."
        return "None of these effects alone accounts for a third of the simulated error."


def _share(share: float | None) -> str:
    return "unknown" if share is None else f"{round(100 * share, 3) + 0.0:.3f} %"


@contextmanager
def _quietly(what: str) -> Iterator[Watcher]:
    yield Watcher()


def explain(
    source: Any,
    overrides: Mapping[str, Any] | None = None,
    off: Mapping[str, Any] | None = None,
    show: Show = _quietly,
    say: Callable[[str], None] = lambda note: None,
) -> Explanation:
    """`source` is a scenario or a run folder. Each key of `off` switches off a further effect."""
    overrides, off, recorded = dict(overrides or {}), off or {}, None
    if isinstance(source, str | Path) and _is_run(folder := Path(source).expanduser()):
        record = Record(folder)
        prepared = prepare_again(record, overrides)
        source, recorded = prepared.scenario, None if overrides else Run(folder)
        if prepared.code:
            say(f"this runs the code that the record names: {', '.join(prepared.code)}.")
    else:
        prepared = prepare(source, overrides)
    for note in [*prepared.problem.notes, *unused_keys(prepared.scenario, "explain")]:
        say(note)
    own = {key: prepare(source, overrides | {key: value}) for key, value in off.items()}

    with _simulated(prepared, show("with every effect")) as evidence:
        sizes, effects = evidence.sizes, effects_of(evidence)
        found = Explanation(
            prepared.scenario.name, evidence.analysis.loss_name, _figures(evidence, sizes)
        )
    if recorded:
        _compare_with_record(found, recorded, effects, sizes)

    def attempt(name: str, make: Callable[[], Prepared]) -> Figures | None:
        try:
            with _simulated(make(), show(f"without {name.replace('`', '')}")) as evidence:
                return _figures(evidence, sizes)
        except DualcastError as error:
            found.skipped.append((name, f"that simulation failed. {error}".rstrip(".")))
            return None

    if prepared.code:
        _check_repeats(found, prepared, show("once more, to see whether your code repeats"), sizes)
    found.skipped += [(e.name, e.without) for e in effects if isinstance(e.without, str)]
    switchable = [each for each in effects if not isinstance(each.without, str)]
    trials = [(each, partial(_without, prepared, [each])) for each in switchable]
    for key, given in own.items():
        trials.append((Effect(f"what `{key}` adds", ""), partial(_without, given, [])))
    for effect, make in trials:
        if figures := attempt(effect.name, make):
            saved = found.error(found.whole) - found.error(figures)
            found.costs.append(Cost(effect, figures, saved))
    # With a steady load nearly any flaw is harmless, which does not make the load the culprit.
    found.costs.sort(key=lambda c: (c.effect.depth if found.is_main(c) else len(Depth), -c.saved))
    if len(trials) > 1:
        rest = prepare(source, overrides | dict(off)) if off else prepared
        found.bare = attempt("all of these", partial(_without, rest, switchable))
    if prepared.scenario.problem.plant_code and not off:
        found.notes.append(
            "If a parameter switches off an effect in your code, add it, as in "
            "--off problem.parameters.noise=0."
        )
    return found


def _is_run(folder: Path) -> bool:
    return folder.is_dir() and any(folder.glob("run.db"))


def _without(prepared: Prepared, effects: Sequence[Effect]) -> Prepared:
    changes = (each.without for each in effects if not isinstance(each.without, str))
    whole = Variant(prepared.scenario, prepared.problem.data())
    scenario, data = reduce(lambda variant, change: change(variant), changes, whole)
    graph = prepared.graph if scenario.topology.kind == "file" else []
    return Prepared(scenario, prepared.problem.varied(scenario, data), graph)


@contextmanager
def _simulated(prepared: Prepared, shown: AbstractContextManager[Watcher]) -> Iterator[Evidence]:
    scratch = tempfile.TemporaryDirectory(prefix="dualcast-explain-")
    try:
        with shown as watcher:
            folder, outcome = simulate(prepared, Path(scratch.name, "run"), watcher)
        outcome.check()
        history = history_of(run := score(folder))
        assert history
        yield Evidence(run, history)
    finally:
        with deferred_interrupts():
            scratch.cleanup()


def _figures(evidence: Evidence, sizes: Floats) -> Figures:
    """`sizes` are those of the limits with every effect, so that all rows have one scale."""
    history, late, gaps = evidence.history, evidence.late, evidence.gaps
    return Figures(
        float(evidence.misses(sizes)[late].mean()),
        None if gaps is None else history.late_mean(np.maximum(gaps, 0)),
        float(history.total_loss[late].mean()),
        float(history.tally.loss_size[late].mean()),
    )


def _compare_with_record(
    found: Explanation, run: Run, effects: list[Effect], sizes: Floats
) -> None:
    """Say what the record has that the simulation lacks."""
    if not (run.rounds and (history := history_of(run))):
        found.notes.append("The record holds no measurements to compare the simulation with.")
        return
    evidence, known = Evidence(run, history), {effect.name for effect in effects}
    figures = _figures(evidence, sizes)
    if run.rounds < run.scenario.rounds:
        found.notes.append(
            f"The record has {run.rounds:,} rounds, and each simulation {run.scenario.rounds:,}. "
            f"For as many as the record, add --set rounds={run.rounds}."
        )
    else:
        unplayed = (each for each in effects_of(evidence) if each.name not in known)
        found.skipped += [(e.name, e.without) for e in unplayed if isinstance(e.without, str)]
    if (figures.missed, figures.loss) != (found.whole.missed, found.whole.loss):
        found.recorded = figures
        if foreign_rounds(run._record):
            found.notes.append("The learner has changed since the release that began the record.")
        found.notes.append(
            "The simulation is not the recorded run, so it may explain it only in part."
        )


def _check_repeats(
    found: Explanation, prepared: Prepared, shown: AbstractContextManager[Watcher], sizes: Floats
) -> None:
    with _simulated(prepared, shown) as evidence:
        again = _figures(evidence, sizes)
    if again != found.whole:
        chance = _share(abs(found.error(again) - found.error(found.whole)))
        found.notes.append(
            f"Your code does not repeat itself: two like simulations differ by {chance}, so costs "
            "of that size are chance. Seed its random numbers in the factory."
        )

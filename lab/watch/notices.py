"""What the page says in words: what is wrong, and what it cannot tell."""

import shlex
import time
from collections.abc import Iterator

import numpy as np

from dualcast.core.analysis.terms import Concern
from dualcast.core.analysis.words import count, percent, quantity
from dualcast.core.errors import name_nodes
from dualcast.core.record.pulse import writer_elsewhere
from dualcast.lab.results.checks.evidence import LIMIT_TOLERANCE as TOLERANCE
from dualcast.lab.watch.following.digest import COUNTS, RECENT, Digest
from dualcast.lab.watch.following.follower import Follower

STALL = 5.0  # seconds, beyond twice the period


def current_warnings(run: Follower) -> Iterator[Concern]:
    folder = shlex.quote(str(run.folder))
    if run.error:
        yield Concern(run.status, run.error)
    if not (run.record and run.digest):
        return
    if run.status == "silent":
        text = f"The run has given no sign of life for {_span(time.time() - run.alive_at)}: "
        text += "it was killed, or is frozen. If it is gone, carry it on with "
        yield Concern("silent", f"{text}`--resume {folder}`.")
    elif run.status == "running" and run.still_for > STALL + 2 * run.record.scenario.network.period:
        text = f"No round has ended for {_span(run.still_for)}."
        advice = f" `dualcast status {folder}` says who is awaited."
        yield Concern("stalled", text + advice * (not run.simulated))
    if run.caught_up and run.digest.rounds:
        if down := np.flatnonzero(~run.digest.live).tolist():
            verb = ("is", "are") if run.status == "running" else ("was", "were")
            text = f"{name_nodes(down).capitalize()} {verb[len(down) > 1]} down"
            yield Concern("down", text + ("." if run.status == "running" else " at the end."))
        if not run.summary:
            yield from _lately(run.digest)
    for warning in run.summary.get("warnings", ()):
        yield Concern(warning["kind"], warning["text"])


def remarks(run: Follower) -> Iterator[str]:
    folder = shlex.quote(str(run.folder))
    if run.status == "waiting":
        yield f"{run.folder} holds no run yet. This page will show one as soon as it starts."
    if not (run.record and (digest := run.digest)):
        return
    if not run.caught_up:
        yield f"Reading the record: {digest.rounds:,} of {count(run.record.length, 'round')}."
    if run.status == "running" and not run.record.length:
        yield "The first round has not ended yet."
    if run.status == "running" and (host := writer_elsewhere(run.folder)):
        yield f"It is recorded on {host}, so this page is a little behind."
    if digest.hidden:
        yield "This run is private: the nodes keep their decisions and measurements to themselves."
    elif run.summary:
        if run.summary.get(digest.problem.headline[0] or "dynamic_regret") is None:
            yield "These rounds have not been compared with an optimum."
    elif run.record.length:
        when = "when it ends" if run.status == "running" else f"by `dualcast score {folder}`"
        yield f"The run is judged in full {when}."
    if digest.problem.noisy and not digest.hidden:
        yield "The nodes' readings are shown as metered, with their noise."


def _lately(digest: Digest) -> Iterator[Concern]:
    """What the last rounds show on their face. Scoring knows better, and takes over."""
    span = f"the last {count(len(digest.recent_counts), 'round')}"
    counts = dict(zip(COUNTS, digest.recent_counts.sum(axis=0).astype(int).tolist(), strict=True))
    if (unused := counts["missed"] - counts["stale"]) >= len(digest.recent_counts):
        yield Concern("lost_messages", f"{count(unused, 'message')} went unused in {span}.")
    if 2 * counts["overruns"] > len(digest.recent_counts):
        yield Concern("overruns", f"{counts['overruns']} of {span} overran `network.period`.")
    if digest.rounds < 2 * RECENT or not digest.layout:  # every run starts out of balance
        return
    columns = zip(digest.glance.limits, digest.layout.senses, digest.recent_totals.T, strict=False)
    for limit, sense, totals in columns:
        excess = float((np.abs(totals) if sense == "==" else np.maximum(totals, 0)).mean())
        if excess > TOLERANCE * limit.size > 0:
            amount = f"{quantity(excess, limit.unit)} ({percent(excess / limit.size)})"
            yield Concern("unmet_constraint", f"Over {span}, {limit.name} was missed by {amount}.")


def _span(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{seconds:.0f} s"

"""The warnings that a site adds: a meter that fails, voltages, and a flow with no solution."""

from collections.abc import Iterator

import numpy as np

from dualcast.core.analysis.terms import Concern
from dualcast.core.analysis.words import count, percent, quantity
from dualcast.core.arrays import Bools
from dualcast.problems.grid.model.system import BALANCE
from dualcast.problems.grid.site.outcome import Electrics, SiteOutcome

SHORTEST = 5  # rounds; a meter that fails in fewer is not worth telling of
MISREAD = 1e-3  # of the load, beyond what noise and rounding explain
DEVIATIONS = 6  # of the noise
MOST_NAMED = 3


def site_concerns(site: SiteOutcome) -> Iterator[Concern]:
    if text := _meter(site):
        yield Concern("meter", text)
    if not (electrics := site.electrics):
        return
    if (unsolved := np.isnan(electrics.losses)).any():
        yield Concern("power_flow", _unsolved(site, unsolved))
    if electrics.outside[site.run.second_half].any():
        yield Concern("voltage", _voltages(site, electrics))


def _when(rounds: Bools) -> str:
    first, last = np.flatnonzero(rounds)[[0, -1]] + 1
    span = f"between rounds {first:,} and {last:,}" if last > first else f"round {first:,}"
    return f"in {count(int(rounds.sum()), 'round')} ({span})"


def _meter(site: SiteOutcome) -> str:
    grid, (shown, old), true = site.grid, site.shown, site.run.totals[:, BALANCE]
    load = np.abs(grid.load_by_round(site.run.rounds))
    step = grid.settings.resolution * grid.capacities.sum()
    errors = np.abs(shown - true) - step / 2 - DEVIATIONS * grid.settings.noise * np.abs(true)
    # A true reading is 0 only by rounding, or in the rare round of exact balance.
    silent, wrong = ~old & (shown == 0) & (errors > 0), ~old & (errors > MISREAD * load)
    held = "The units then held their total, and did not follow the load."
    found = [
        (old, "was frozen", held),
        (silent, "was silent, showing 0,", held),
        (wrong & ~silent, "misread", "The units followed it."),
    ]
    said = []
    for rounds, what, then in found:
        if rounds.sum() >= SHORTEST:
            worst = np.fmax.reduce(np.abs(true[rounds]), initial=0)
            said.append(
                f"The site's meter {what} {_when(rounds)}. {then} "
                f"The imbalance reached {quantity(worst, 'MW')}."
            )
    return " ".join([*said, "Mend the meter."]) if said else ""


def _unsolved(site: SiteOutcome, rounds: Bools) -> str:
    text = (
        f"The AC power flow did not converge {_when(rounds)}. Their flows, losses, voltages and "
        "imbalance are unknown, and the scores leave them out. The meter then showed the load less "
        "the generation."
    )
    if not rounds[site.run.second_half].any():
        return f"{text} It converged throughout the second half."
    return (
        f"{text} The network may be unable to carry this dispatch. Try a lower load, or "
        "`problem.lines = true`, and check the case's impedances and set-points."
    )


def _voltages(site: SiteOutcome, electrics: Electrics) -> str:
    assert site.ac and site.grid.network
    extremes = np.array([electrics.least, electrics.most])
    beyond, names = np.nan_to_num(site.beyond(extremes)), site.grid.network.buses
    buses = np.argsort(-beyond.max(axis=0), kind="stable")[: (beyond > 0).any(axis=0).sum()]
    named = [
        f"bus {names[k]} reached {extremes[beyond[:, k].argmax(), k]:.4f} p.u. "
        f"({site.ac.lowest[k]:g} to {site.ac.highest[k]:g} allowed)"
        for k in buses[:MOST_NAMED].tolist()
    ]
    if others := len(buses[MOST_NAMED:]):
        named.append(f"and {others:,} more")
    share = electrics.outside[site.run.second_half].mean()
    return (
        f"Voltages were outside the case's limits in {percent(share)} of the second half: "
        f"{', '.join(named)}. The nodes do not control voltage. Change the case's set-points (Vg), "
        "taps or shunts."
    )

"""How nodes that are told no share of a demand come to agree on one, from a meter.

A plant reads only its own part, g, of a constraint Σ g + demand. A meter shows one node that whole
sum, a round late. So demand = meter − Σ g of the last round, and each node knows one term of it:

    e = (the meter, at its node) − last round's g − share

The mixer tracks the mean of e, and each node moves its share by that until the shares add up to
the demand. The learner's constraint is g + share, just as if it had been told.

To give a learner g + meter − last g directly is unstable: a unit's move would vanish from its own
node after a round, and turn up at the meter's. The shares hardly depend on who moved.
"""

from collections.abc import Sequence

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.node.learners.base import in_any

PACE = 0.25  # of e, a round. A quicker share would follow its own node's moves.
TREND_PACE, TREND_MEMORY = 0.02, 0.97  # so that the shares trail a ramp by about a round
POOLED_PACE = 0.08  # with no trend: limits that bind together damp each other's swings poorly
GENTLE_PACE = 0.01  # for a learner that would take a quick change of its share for a slope
# Word of a reading spreads through the averages, and fades. Once it is gone, the shares hold still.
FADING, FAINTEST = 0.5, 2.0**-64
RECALL = -4.0  # a node whose readings cease outweighs all the word that it has sent


class Shares:
    """Of B nodes. Their messages gain one averaged column, and a tracked one for each meter."""

    def __init__(self, rows: int, metered: Sequence[bool], pooled: int, gentle: bool) -> None:
        self._columns = np.flatnonzero(metered)
        crowded = self._columns >= len(metered) - pooled
        self._pace = GENTLE_PACE if gentle else np.where(crowded, POOLED_PACE, PACE)
        self._trend_pace = 0.0 if gentle else np.where(crowded, 0.0, TREND_PACE)
        self._count = len(self._columns)
        self.values = np.zeros((rows, len(metered)))  # (B, m); 0 for a constraint with no meter
        self._trend, self._word = np.zeros((rows, self._count)), np.zeros((rows, 1))
        self._reads = np.zeros((rows, 1), dtype=np.bool_)
        self._last: Floats | None = None

    def observe(self, own: Floats, totals: Floats | None) -> None:
        """This round's g (B, m), and what meters show of the last round's sums, or else NaN."""
        own = own[:, self._columns]
        totals = np.nan * own if totals is None else totals[:, self._columns]
        if self._last is None:  # a node begins by meeting its own share
            self._last, self.values[:, self._columns] = own, -own
        shares = self.values[:, self._columns]
        self._error, self._last = np.nan_to_num(totals) - self._last - shares, own
        reads = in_any(~np.isnan(totals))
        self._word = np.where(reads, 1.0, np.where(self._reads, RECALL, self._word))
        self._reads = reads

    def around(self, message: Floats) -> Floats:
        return np.concatenate((self._word, message, self._error), axis=1)

    def update(self, mixed: Floats) -> Floats:
        """Gives the learner's part of the mixed message."""
        self._word, error = FADING * mixed[:, :1], mixed[:, -self._count :]
        heard = self._word > FAINTEST
        self._trend = heard * (TREND_MEMORY * self._trend + self._trend_pace * error)
        self.values[:, self._columns] += heard * self._pace * error + self._trend
        return mixed[:, 1 : -self._count]

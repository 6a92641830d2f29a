"""A bug on purpose: one kind of fault is not played."""

import contextlib
from dataclasses import replace
from unittest import mock

from dualcast.core.model.faults import FaultSchedule
from dualcast.core.scenario.schema import Fault

NEVER = 10**9


@contextlib.contextmanager
def switched_off(kind):
    covers, make = Fault.covers, FaultSchedule.__init__

    def make_without(self, faults, *rest, **more):
        never = {"round": NEVER, "restart": None}
        make(self, [replace(f, **never) if f.kind == kind else f for f in faults], *rest, **more)

    with (
        mock.patch.object(Fault, "covers", lambda self, t: self.kind != kind and covers(self, t)),
        mock.patch.object(FaultSchedule, "__init__", make_without),
    ):
        yield

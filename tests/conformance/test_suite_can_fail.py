"""With a fault switched off in one engine, the suite sees it, and not just by the fault's event."""

import pytest
from conformance.cases import KINDS, Case
from conformance.engines import ROUTES, Way, differences
from conformance.mutation import switched_off

from dualcast.core.scenario.schema import LIES, PROBLEM_FAULTS

# The processes that an engine starts find this on their path, and Python runs it first.
AT_STARTUP = """
from conformance.mutation import switched_off
held = switched_off({!r})
held.__enter__()
"""
PLAYED = [kind for kind in KINDS if kind not in PROBLEM_FAULTS]  # the plants play those
# A way, and the kinds that it can be seen to pass over.
WAYS = {
    Way("simulate"): PLAYED,
    **{Way("virtual", r, g): PLAYED for r in ROUTES for g in ("apart", "together")},
    **{Way("sockets", route, "mixed"): PLAYED for route in ROUTES},
    Way("compare"): [kind for kind in PLAYED if kind != "duplicate"],  # it counts no messages
    Way("replay"): LIES,  # what the others did is in the record
}


def mutants():
    for way, kinds in WAYS.items():
        for kind in kinds:
            slow = way.engine in ("sockets", "compare") and kind != "loss"
            marks = [pytest.mark.further] * slow
            yield pytest.param(way, kind, id=f"{way}-{kind}", marks=marks)


@pytest.mark.parametrize(("way", "kind"), list(mutants()))
def test_a_fault_that_one_engine_passes_over_is_found(way, kind, tmp_path, monkeypatch):
    case = Case(kind, learner="two-point-auto")
    assert not differences(case, way, tmp_path / "sound")  # this also keeps what is expected
    (tmp_path / "sitecustomize.py").write_text(AT_STARTUP.format(kind))
    monkeypatch.syspath_prepend(tmp_path)
    with switched_off(kind):
        assert differences(case, way, tmp_path / "mutant").keys() - {"events"}

"""What save.py wrote."""

import json

from release.save import SAVED

INTERFACE, RUNS = (
    json.loads((SAVED / name).read_text("utf-8")) for name in ("interface.json", "runs.json")
)
AS_RELEASED = {"network.max_age": 0}  # the release threw late messages away


def is_revised(case):
    """Whether its learner has changed since, so that a new run has other numbers."""
    return case.startswith("tracking")

"""The terms in which a run is called poor."""

from typing import NamedTuple


class Concern(NamedTuple):
    """One of a summary's warnings: what is poor, the likely cause, and the setting to try."""

    kind: str
    text: str
    advise: bool = False  # the learner is to blame, so the usual advice is to follow the text


class Limit(NamedTuple):
    """A constraint as a warning speaks of it. Its excess is judged as a share of `size`."""

    name: str
    unit: str
    size: float
    size_name: str

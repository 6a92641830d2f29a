"""What the nodes say of their plants, checked and made into the record's layout."""

import math
from dataclasses import replace
from itertools import chain
from typing import Any

from dualcast.core.errors import InputError, mismatched_senses
from dualcast.core.protocol.messages import Ready
from dualcast.core.record.layout import Layout

FIELDS = {
    "box": {"lower", "upper"},
    "ball": {"centre", "inner_radius", "outer_radius"},
    "own": {"centre", "inner_radius", "outer_radius"},
    "private": {"centre"},
}
MOST = 10_000  # measurements, or tracked columns, a round


def well_formed(ready: Ready) -> bool:
    domain = ready.domain
    if domain.keys() - {"kind"} != FIELDS.get(str(domain.get("kind"))):
        return False
    vectors = [domain[name] for name in ("lower", "upper", "centre") if name in domain]
    radii = [domain[name] for name in ("inner_radius", "outer_radius") if name in domain]
    return (
        all(type(vector) is list and len(vector) == len(vectors[0]) for vector in vectors)
        and all(map(_is_number, [*radii, ready.bound or 0.0, *chain(*vectors)]))
        and set(ready.senses) <= {"==", "<="}
        and 0 < ready.measurements < MOST
        and 0 <= ready.tracked < MOST
        and len(ready.address) < 300
        and ready.address.isprintable()
    )


def make_layout(readies: dict[int, Ready], pooled: int) -> Layout:
    first = readies[0]
    ordered = [readies[node] for node in range(len(readies))]
    for node, ready in enumerate(ordered):
        if ready.senses != first.senses:
            raise InputError(mismatched_senses(node, ready.senses, 0, first.senses))
        if ready.external != first.external:
            raise InputError(
                f"Only one of nodes 0 and {node} has --modbus. Give it to every node; "
                "`dualcast emulate` can serve the units for which you have no device."
            )
        if (ready.tracked, ready.extended) != (first.tracked, first.extended):
            raise InputError(
                f"The learners of nodes 0 and {node} differ. Give every node the same --learner."
            )
    domains, bounds = [ready.domain for ready in ordered], [ready.bound for ready in ordered]
    samples = [ready.measurements for ready in ordered]
    layout = Layout.of(domains, bounds, first.senses, samples, first.extended, pooled)
    return replace(layout, external=first.external)


def fits(ready: Ready, node: int, layout: Layout, tracked: int) -> bool:
    """Whether a node that comes back has the plant and learner that the run began with."""
    expected = layout.all_senses, layout.samples[node], tracked, layout.extended
    if (ready.senses, ready.measurements, ready.tracked, ready.extended) != expected:
        return False
    if ready.external != layout.external:
        return False
    if ready.domain["kind"] == "private":  # a merge may have filled in the layout's own
        return bool(len(ready.domain["centre"]) == layout.dimensions[node])
    return (ready.domain, ready.bound) == (layout.domains[node], layout.bounds[node])


def _is_number(value: Any) -> bool:
    return type(value) is float and math.isfinite(value)

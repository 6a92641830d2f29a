"""Sets of nodes, as users write them: 0-49,60."""

import re
from collections.abc import Iterable
from itertools import groupby, pairwise
from numbers import Integral

from dualcast.core.errors import InputError

MOST_NODES = 100_000
SPAN = re.compile(r"\s*([0-9]{1,9})\s*(?:[-–]\s*([0-9]{1,9})\s*)?")


def parse_ids(text: str) -> list[int]:
    ids: set[int] = set()
    for part in text.split(","):
        span = SPAN.fullmatch(part)
        if not span or not int(span[1]) <= int(span[2] or span[1]) < MOST_NODES:
            raise InputError(
                f"'{part.strip()[:40]}' is no node or rising range of nodes below {MOST_NODES:,}. "
                "Write ids as in 0-49,60."
            )
        ids.update(range(int(span[1]), int(span[2] or span[1]) + 1))
    return sorted(ids)


def format_ids(ids: Iterable[int]) -> str:
    runs = groupby(enumerate(sorted(ids)), key=lambda placed: placed[1] - placed[0])
    spans = ([node for _, node in run] for _, run in runs)
    return ",".join(f"{span[0]}-{span[-1]}" if span[1:] else f"{span[0]}" for span in spans)


def share_out(nodes: int, processes: int | None) -> list[range]:
    """Runs of ids, as even as can be. With no number, or more than the nodes, each is alone."""
    if processes is not None and (not isinstance(processes, Integral) or int(processes) < 1):
        raise InputError(f"processes must be a whole number from 1, not {processes!r}.")
    count = min(int(processes or nodes), nodes)
    return [range(*ends) for ends in pairwise(-(-k * nodes // count) for k in range(count + 1))]

"""How large a record will grow, and whether its disk has the room."""

import shutil
from pathlib import Path

from dualcast.core.logs import log
from dualcast.core.record.layout import Layout
from dualcast.core.record.reader import Record
from dualcast.core.record.writer import page_size

ROW_BYTES = 45  # a round's numbers and SQLite's own, besides its masks and entries


def record_bytes(rounds: int, nodes: int, width: int) -> int:
    """For rounds of `width` entries, in which no message is missed."""
    row, page = ROW_BYTES + 3 * -(-nodes // 8) + 8 * width, page_size(nodes)
    return rounds * (page // (page // row) if row <= page else row)


def shortage(folder: Path, needed: int) -> str:
    """What is free, in words, if that is less than is needed. The folder need not exist yet."""
    try:
        nearest = next(each for each in (folder, *folder.absolute().parents) if each.exists())
        free = shutil.disk_usage(nearest).free
    except OSError:
        return ""
    return f"only {in_words(free)} is free" if needed > free else ""


def warn_if_short(folder: Path, rounds: int, nodes: int, width: int) -> None:
    """Not a refusal, as the user may mean to stop the run early."""
    if short := shortage(folder, needed := record_bytes(rounds, nodes, width)):
        log.warning(
            "Warning: the record of %s rounds will take about %s, and %s on its disk. The run "
            "stops when that is full. Stop it earlier, or choose fewer rounds or another folder.",
            f"{rounds:,}",
            in_words(needed),
            short,
        )


def warn_once_laid_out(record: Record, layout: Layout | None) -> None:
    """For a new run of the user's own code, whose sizes show only when its nodes are made."""
    scenario = record.scenario
    if layout and (scenario.problem.plant_code or scenario.learner.is_own):
        warn_if_short(record.folder, scenario.rounds, len(layout.domains), layout.width)


def in_words(count: float) -> str:
    for unit in ("kB", "MB", "GB", "TB", "PB"):  # noqa: B007 - the last one reached is used
        if (count := count / 1000) < 999.5:
            break
    return f"{count:.3g} {unit}"

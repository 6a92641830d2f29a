"""The table of what each lying meter or sender did."""

from dualcast.core.analysis.terms import Listing
from dualcast.core.analysis.words import number, with_unit
from dualcast.core.model.faults import describe_fault
from dualcast.lab.results.spells import CALM, HARMLESS, WORSE, Harm, Spell

HEADER = ("Fault", "Rounds", "Measure", "Before", "During", "Highest", "Rounds to recover")
NOTE = (
    "Before is the mean over the later half of the earlier rounds without a lie. "
    "A measure has recovered "
    f"once it is within {WORSE:g} times that, or {HARMLESS * 100:g} % of its scale, and its mean "
    f"over the next {CALM} rounds is too."
)


def harm_table(spells: list[Spell], rounds: int) -> Listing:
    rows: list[tuple[str, ...]] = []
    for spell in spells:
        head = describe_fault(spell.fault), f"{spell.fault.start:,} to {spell.last:,}"
        for harm in spell.harms:
            values = (harm.before, harm.during, harm.worst)
            figures = ("" if value is None else number(value) for value in values)
            recovery = _recovery(harm, spell.last == rounds)
            rows.append((*head, with_unit(harm.name, harm.unit), *figures, recovery))
            head = "", ""
    return Listing("Harm from false values", HEADER, rows, (3, 4, 5, 6), NOTE)


def _recovery(harm: Harm, to_the_end: bool) -> str:
    if not harm.judged or to_the_end:
        return ""
    return "not by the end" if harm.recovery is None else f"{harm.recovery:,}"

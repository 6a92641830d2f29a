"""The tables of transitions, the machine that runs them, and the manual's pictures of them."""

import re
from collections import defaultdict
from pathlib import Path

import pytest

from dualcast.core.protocol.machine import IGNORE, OTHER_MESSAGE, Machine, Transition
from dualcast.core.protocol.messages import Beat, Bye, Hello
from dualcast.core.protocol.states import BARRIER, CLIENT, NODE, RUN, RunCue, RunState

PAGE = Path(__file__).parents[2] / "docs" / "protocol.md"
TABLES = {"node": NODE, "run": RUN, "client": CLIENT, "barrier": BARRIER}
MOST_SOURCES = 3  # an arrow from more states than this is drawn once


def draw(table):
    """Each change of state, as Mermaid. Messages keep their capital, and cues have none."""
    sources = defaultdict(list)
    for state, row in table.items():
        for trigger, (_, to) in row.items():
            if to:
                sources[getattr(trigger, "__name__", trigger), to].append(state)
    arrows, groups = defaultdict(list), {}
    for (label, to), states in sources.items():
        names = [state.name for state in states]
        if len(states) > MOST_SOURCES:
            others = ", ".join(state.name for state in table if state not in states)
            names = [groups.setdefault(others, f"any{len(groups)}")]
        for name in names:
            arrows[name, to.name].append(label)
    lines = ["stateDiagram-v2", f"[*] --> {next(iter(table)).name}"]
    lines += [f"{name}: any but {others}" for others, name in groups.items()]
    lines += [f"{start} --> {end}: {', '.join(labels)}" for (start, end), labels in arrows.items()]
    return "\n  ".join(lines) + "\n"


def test_the_protocol_page_holds_exactly_the_diagrams_that_the_tables_give():
    shown = re.findall(r"^```mermaid\n(stateDiagram.*?)^```", PAGE.read_text("utf-8"), re.M | re.S)
    drawn = [draw(table) for table in TABLES.values()]
    blocks = "\n".join(f"```mermaid\n{diagram}```\n" for diagram in drawn)
    assert shown == drawn, f"Put these in docs/protocol.md:\n\n{blocks}"


@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
def test_a_table_has_a_row_for_each_of_its_states_and_leads_to_no_other(table):
    states = type(next(iter(table)))
    assert list(table) == list(states)
    assert all(to in table for row in table.values() for _, to in row.values() if to)


class Owner:
    def __init__(self, row):
        self.calls = []
        self.machine = Machine({RunState.RUNNING: row, RunState.DONE: {}}, self)

    def _note(self, value):
        self.calls.append((self.machine.state, value))


def test_a_machine_enters_the_next_state_before_it_calls_the_method():
    owner = Owner({Bye: Transition("note", RunState.DONE)})
    owner.machine.on[Bye]("first")
    owner.machine.on[Bye]("second")
    assert owner.calls == [(RunState.DONE, "first")]


def test_other_message_takes_unnamed_and_unreadable_messages_but_no_cue():
    owner = Owner({Beat: IGNORE, OTHER_MESSAGE: Transition("note")})
    for trigger in (Beat, Hello, type(None), RunCue.TICK):
        owner.machine.on[trigger](trigger)
    assert [value for _, value in owner.calls] == [Hello, type(None)]


def test_a_misspelt_method_fails_at_once():
    with pytest.raises(AttributeError, match="_not"):
        Owner({Bye: Transition("not")})

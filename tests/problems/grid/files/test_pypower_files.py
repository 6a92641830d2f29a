import importlib
from pathlib import Path

import numpy as np
import pypower
import pytest
from support.problems.grids import PYPOWER_CASE, write

from dualcast.core.errors import InputError
from dualcast.problems.grid.files.matpower.case import read_case
from dualcast.problems.grid.files.matpower.pycase import FIELDS, PythonCase

ROOT = Path(pypower.__file__).parent
INSTALLED = sorted([*ROOT.glob("case[0-9]*.py"), *ROOT.glob("t/t_case*.py")])


@pytest.fixture
def case(tmp_path):
    def read(then="", old="", new=""):
        assert old in PYPOWER_CASE
        added = "".join(f"    {line}\n" for line in then.splitlines())
        text = PYPOWER_CASE.replace(old, new, 1).replace("    return", f"{added}    return")
        return read_case(write(tmp_path, "small.py", text))

    return read


@pytest.mark.parametrize("path", INSTALLED, ids=lambda path: path.stem)
def test_installed_cases_give_what_running_them_gives(path):
    module = ".".join(path.relative_to(ROOT.parent).with_suffix("").parts)
    ran = getattr(importlib.import_module(module), path.stem)()
    ran = ran if isinstance(ran, dict) else dict(zip(FIELDS, ran, strict=False))
    read = PythonCase(path)
    for name in {"baseMVA", "bus", "gen", "branch", "gencost"} & set(ran):
        assert np.array_equal(read.table(name), np.atleast_2d(ran[name]))


@pytest.mark.parametrize(
    ("then", "load"),
    [
        ("", 120),
        ('ppc["bus"][:, PD] /= 1e3', 0.12),
        ('ppc["bus"][1, [PD, 4]] = 50, 8', 58),
        ('bus = ppc["bus"]\nloads = bus[:, 2]\nloads *= 2', 240),
        ('bus = ppc["bus"].copy()\nbus[:, 2] = 0', 120),
        ('k = ppc["baseMVA"] / 10**2\nppc["bus"][-1, 2] = -k + np.pi * 0 + 31', 30),
        ('ppc["bus"][1, 1] = 4', 0),
        ('ppc["notes"] = unknown()\nfor k in range(3):\n    other = k', 120),
    ],
)
def test_statements_are_followed(case, then, load):
    assert case(then).load == pytest.approx(load)


@pytest.mark.parametrize(
    "then",
    [
        "ppc = scale(ppc)",
        "scale(ppc)",
        'ppc["bus"].fill(0)',
        'ignored = np.put(ppc["bus"], 2, 0)',
        'ppc["gen"] = unknown()',
        'ppc["bus"][:, PD] = unknown()',
        'ppc["bus"][9, PD] = 0',
        'for row in ppc["bus"]: row[2] = 0',
        'if unknown: ppc["bus"][1, 2] = 0',
        'del ppc["gen"]',
        "exec(text)",
        "ppc = unknown()",
    ],
)
def test_a_change_that_cannot_be_followed_is_refused_with_its_line(case, then):
    with pytest.raises(InputError, match=r"small\.py, line 19: cannot follow"):
        case(then)


def test_code_is_never_run(tmp_path, case):
    assert case(f"import os\nos.mkdir({str(tmp_path / 'ran')!r})").load == 120
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1, 200, 0],", "1, 200, 300],", "line 12: gen 1 has a minimum"),
        ("1, 150, 0],", "1, 150, 0, 0],", "line 13: .* 11 values and others have 10"),
        ("def small():", "def small(:", "line 5: not valid Python"),
        ("def small():", "def make(node):", "not a PYPOWER case"),
        ("100.0", "1+" * 100_000 + "1", "too long or too deeply nested"),
    ],
    ids=range(5),
)
def test_a_bad_case_names_the_cause(case, old, new, message):
    with pytest.raises(InputError, match=message):
        case("", old, new)

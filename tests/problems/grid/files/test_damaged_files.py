"""Our own samples, damaged at random: they are read, or refused with an InputError."""

import contextlib
import os
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.problems.grids import MATPOWER_CASE, MIXED_UNITS, PYPOWER_CASE, build, write

from dualcast.core.errors import InputError
from dualcast.problems.grid.files.matpower.case import read_case

pytestmark = pytest.mark.filterwarnings("error")
TRIES = int(os.environ.get("DUALCAST_FUZZ_TRIES", "80"))
PLACED = "name,bus,max,c1,load\na,1,200,20,0\nb,3,200,30,100\n"
SAMPLES = {
    "case.m": MATPOWER_CASE
    + "k = 2^-1; if k, mpc.bus(2:end, [PD QD]) = k * mpc.bus(2:3, 3:4); end",
    "case.py": PYPOWER_CASE.replace(
        "    return", '    bus = ppc["bus"]\n    bus[1:, [PD, 3]] *= 2 ** -1 + len(bus)\n    return'
    ),
    "mixed.csv": MIXED_UNITS,
    "shares.csv": "name,bus,p_nom,p_min_pu,p_max_pu,sign,active,marginal_cost (ct/kWh),c2\n"
    "a,1,110,0.1,1,1,True,2,0.1\nb,2,inf,0,0.9,1,True,3,0\n",
    "parts.csv": "name,p_mw,controllable,max_p_mw,VOM,heat rate (Btu/kWh),fuel price ($/GJ)\n"
    "a,5,True,200,2,9000,3\nb,20,False,90,1,7000,4\n",
    "heat.csv": "GEN UID,Fuel,PMax MW,PMin MW,Fuel Price $/MMBTU,Output_pct_0,Output_pct_1,"
    "HR_avg_0,HR_incr_1,VOM,Emissions CO2 Lbs/MMBTU\n"
    "a,Coal,200,80,2,0.4,1,12000,8000,0,200\n",
    "lines.csv": "from,to,x,rating,tap,shift,status,s_max_pu\n"
    "1,2,0.1,80,0,0,1,1\n2,3,0.2,,1.1,2,1,1\n1,3,0.1,50,,,1,0.7\n",
}
NUMBERS = re.findall(r"\S+", "0 -1 1 2 4 0.5 1e308 -1e308 1e-320 1e-12 1e11 1e18 Inf -Inf NaN ² ٣")
PIECES = [*NUMBERS, *"[](){},;:=+-*/^'\"%#.\n\t ", "", "[]", "end", "None", "...", "9" * 5000]


@st.composite
def damaged(draw, text):
    tokens = re.findall(r"[\w.]+|.", text, re.DOTALL)
    for _ in range(draw(st.sampled_from((1, 1, 2, 4)))):
        at = draw(st.integers(0, len(tokens) - 1))
        numbers = [k for k, token in enumerate(tokens) if token[:1].isdigit()]
        if numbers and draw(st.booleans()):
            tokens[draw(st.sampled_from(numbers))] = draw(st.sampled_from(NUMBERS))
        else:
            replaced = draw(st.sampled_from((0, 1)) | st.integers(0, 30))
            tokens[at : at + replaced] = [draw(st.sampled_from(PIECES) | st.sampled_from(tokens))]
    return "".join(tokens)


@pytest.mark.parametrize("name", SAMPLES)
def test_only_input_errors_come_out(tmp_path, name):
    placed = write(tmp_path, "placed.csv", PLACED)

    def read(text):
        path = write(tmp_path, name, text)
        if name == "lines.csv":
            return build(placed, 2, lines=path)
        if name == "case.py":
            return read_case(path, lines=True)
        return build(path, 2, lines=True) if name == "case.m" else build(path, 2, load=150)

    @settings(max_examples=TRIES)
    @given(damaged(SAMPLES[name]))
    def check(text):
        with contextlib.suppress(InputError):
            read(text)

    assert read(SAMPLES[name])
    check()

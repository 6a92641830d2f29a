"""Damaged load files give an InputError or a load. DUALCAST_FUZZ sets the number of tries."""

import contextlib
import os
import random
import re
from pathlib import Path

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from support.problems.grids import build, write
from support.problems.loadshapes import written

from dualcast.core.errors import InputError

SAMPLES = sorted(Path(__file__).with_name("published").glob("*/[lw]*.csv"))
PIECES = [
    *(",", ";", "\t", "\n", '"', " ", "", "-", ":", "#", "(", "]", "²", "٣", "\x00", "Z", "DST"),
    *("0", "-1", "24", "25", "50", "1e308", "1e-320", "9" * 30, "nan", "inf", "24:00", "+25:00"),
    *("0001-01-01", "9999-12-31", "2023-03-26", "2023-11-05", "Hour", "Period", "Minute", "Year"),
    *(
        "Total",
        "(kWh)",
        "Unit",
        "Time Zone",
        "Hour Ending",
        "UTC",
        "Ridge",
        "44018.5",
        "1676332800",
    ),
]


@st.composite
def damaged(draw, texts):
    text, pieces = texts[draw(st.integers(0, len(texts) - 1))], st.sampled_from(PIECES)
    for _ in range(draw(st.integers(1, 4))):
        parts = re.split(draw(st.sampled_from([r"(\n)", r"([,;\t\n])", r"(\W)"])), text)
        k = draw(st.integers(0, len(parts) - 1))
        parts[k] = draw(pieces | st.sampled_from(parts) | pieces.map(parts[k].__add__))
        text = "".join(parts)
    return text


def test_only_input_errors_come_out(tmp_path):
    units = write(tmp_path, "u.csv", "name,max,c1\ngas,9000,30\nRidge,400,0\n")
    texts = [path.read_text("latin-1") for path in SAMPLES]
    texts += ["".join(written(random.Random(k))[0].splitlines(True)[:9]) for k in range(40)]
    path, read = tmp_path / "load.csv", []
    options = [{}, {}, {"availability": path}, {"start": "2023-02-14 01:00"}]

    @settings(max_examples=int(os.environ.get("DUALCAST_FUZZ", 500)))
    @given(damaged(texts), st.sampled_from(options))
    def check(text, keys):
        write(tmp_path, path.name, text)
        with contextlib.suppress(InputError):
            assert np.isfinite(build(units, 200, load=path, **keys).load).all()
            read.append(text)

    check()
    assert len(read) > 50

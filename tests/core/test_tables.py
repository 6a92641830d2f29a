import itertools
import os

import pytest

from dualcast.core.errors import InputError
from dualcast.core.tables.cells import MAX_BYTES
from dualcast.core.tables.layout import read_table
from dualcast.core.tables.text import read_text

ROWS = [["name", "min", "max"], ["Süd €1", "10.5", "1200.25"], ["Nord", "0", "80"]]


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "units.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, ROWS[0])

    return read


def assert_same(table):
    assert table.texts(table.find("name")) == ["Süd €1", "Nord"]
    assert table.numbers(table.find("min")).tolist() == [10.5, 0]
    assert table.numbers(table.find("max")).tolist() == [1200.25, 80]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_every_mixture_of_habits_gives_the_same_table(read, encoding):
    for (delimiter, decimal), newline, title, header, blank in itertools.product(
        [",.", ";,", ";.", "\t,", "\t.", "|."],
        ["\n", "\r\n", "\r"],
        [[], [["Our fleet, 2020"]], [["Fleet", "", ""], ["Exported", "2020-07-06"]]],
        [ROWS[0], [" NAME ", "Min (MW)", " Max [MW]"]],
        [[], [[""], ["", "", ""]]],
    ):
        first, second = ([cell.replace(".", decimal) for cell in row] for row in ROWS[1:])
        rows = [*title, *blank, header, first, *blank, second, *blank]
        table = read(newline.join(map(delimiter.join, rows)).encode(encoding))
        assert_same(table)
        assert table.lines[0] == len(title) + len(blank) + 2


@pytest.mark.parametrize(
    "content",
    [
        'sep=;\nname;min;max\n"Süd €1";10,5;1.200,25\nNord;0;80\n',
        'name,min,max\nSüd €1,"10.5","1,200.25"\nNord,0,80\n',
        'name,min,max\nSüd €1,"10,5","1 200,25"\nNord,0,80\n',
        'name  min  max\n"Süd €1"  10,5  1200,25\nNord  0  80\n',
        "# name,min,max\nSüd €1,1.05e1,1200.25,,\n# a remark\nNord,0,８０\n",
        "name,min,max\nSüd €1,10.5,1200.25\n\ufeffname,min,max\nNord,0,80\n\x1a",
        "name,min,max\n-,MW,[MW]\nSüd €1,10.5,1200.25\nNord,0,80\n",
        "Caf\xe9\n".encode("cp1252") + "name,min,max\nSüd €1,10.5,1200.25\nNord,0,80".encode(),
    ],
)
def test_other_habits_give_the_same_table(read, content):
    assert_same(read(content))


def test_a_row_of_units_is_kept_as_the_headers_units(read):
    table = read("name,min,max\n,kW,MW\na,1,2\n")
    assert table.headers == ["name", "min (kW)", "max (MW)"]


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("name;max\na;1.200\n", "line 2: '1.200' under 'max' could be 1.2 or 1200"),
        ("name;max\na;1,5\n\nb;2.5\n", "line 4: .* another decimal mark"),
        ("name,max\na,1\nb,\n", "line 3: 'max' has no value"),
        ("name,max\na,1\nb,12 MW\n", "line 3: '12 MW' under 'max' is not a number"),
        ("name,max\na,1e999\n", "line 2: .* not a number"),
        ("name,max\na,1\nb,1,5\nc,2\n", "line 3: there are 3 cells"),
        ('name,max\na,1\n"b,2\n' + "c,3\n" * 9, "line 3: a cell does not end"),
        ("name,max,MAX\na,1,2\n", "could both be 'max'"),
        ("name,max\n", "no rows"),
        ("\n\n", "is empty"),
        (b"PK\x03\x04sheet", "save the sheet as CSV"),
        (bytes(range(256)), "not a text file"),
    ],
)
def test_what_is_ambiguous_or_broken_is_named(read, content, complaint):
    with pytest.raises(InputError, match=f"units.csv.*{complaint}"):
        table = read(content)
        table.numbers(table.find("max"))


def test_a_file_beyond_the_limit_is_refused_by_its_size(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(InputError, match="the limit is 32 MiB"):
        read_table(tmp_path / "huge.csv")


def test_what_is_not_a_file_is_refused(tmp_path):
    complaints = {tmp_path: "is a folder", tmp_path / "absent": "does not exist"}
    if hasattr(os, "mkfifo"):
        os.mkfifo(tmp_path / "pipe")
        complaints[tmp_path / "pipe"] = "not an ordinary file"
    for path, complaint in complaints.items():
        with pytest.raises(InputError, match=complaint):
            read_text(path, 100)

import pytest
from support.problems.grids import build, measure, optimum, write

from dualcast.core.errors import InputError

CASE = """function mpc = small
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
    1 3 100 0 0 0 1 1 0 345 1 1.1 0.9;
    2 1  60 0 0 0 1 1 0 345 1 1.1 0.9;
    3 1 -10 0 0 0 1 1 0 345 1 1.1 0.9;
];
mpc.gen = [
    1 0 0 Inf -Inf 1 100 1 100 10;
    2 0 0 300 -300 1 100 0 500  0;
    2 0 0 300 -300 1 100 1 200 20;
];
mpc.gencost = [
    2 0 0 3 0.1 10 50;
    2 0 0 3 0    1  0;
    2 0 0 3 0.2 12 70;
];
"""
FIRST_COST, LAST_COST = "2 0 0 3 0.1 10 50;", "2 0 0 3 0.2 12 70;"


@pytest.fixture
def case(tmp_path):
    def read(old="", new="", then="", **problem):
        assert old in CASE
        return build(write(tmp_path, "small.m", CASE.replace(old, new, 1) + then), **problem)

    return read


def test_nodes_are_the_units_in_service_and_the_load_is_the_sum_of_pd(case):
    grid = case()
    assert grid.names == ["gen 1", "gen 3"]
    assert grid.load.tolist() == [150]
    assert (grid.fleet.lower.tolist(), grid.fleet.upper.tolist()) == ([10, 20], [100, 200])
    assert measure(grid, 1, 50) == pytest.approx([70 + 12 * 50 + 0.2 * 50**2, 100 - 50])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("100 10;", "100 10; % it's [not] over; 1 2 3"),
        ("100 10;", "... Größe\n 100 10;"),
        ("100 10;", "100, 10"),
        ("100 10;", "1e2 +10.;"),
        ("100 10;", "200/2 10;"),
        ("mpc.gen = [", "%{\nmpc.bus = [1 2 3];\n%}\nmpc.gen = ["),
        ("mpc.gen = [", "mpc.bus_name = {'a;%]'; 'O''Hare'};\nmpc.gen = ["),
        ("mpc.gen = [", "mpc.branch = [1 2 what];\nmpc.gen = ["),
        (LAST_COST, LAST_COST + "\n2 0 0 3 9 9 9;" * 3),  # reactive costs
        (FIRST_COST, "2 0 0 4 0 0.1 10 50;"),
    ],
)
def test_other_spellings_give_the_same_case(case, old, new):
    assert optimum(case(old, new)) == pytest.approx(optimum(case()))


@pytest.mark.parametrize("extra", [11, 15])
def test_gen_may_have_21_or_25_columns(tmp_path, case, extra):
    text = CASE
    for end in ("100 10", "500  0", "200 20"):
        text = text.replace(f"{end};", f"{end}{' 7' * extra};")
    assert optimum(build(write(tmp_path, "wide.m", text))) == optimum(case())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings_and_windows_line_ends(tmp_path, case, encoding):
    path = tmp_path / "saved.m"
    path.write_bytes(f"% Liège\n{CASE}".replace("\n", "\r\n").encode(encoding))
    assert optimum(build(path)) == optimum(case())


def test_a_version_1_file_has_no_struct(tmp_path, case):
    text = CASE.replace("function mpc", "function [baseMVA, bus, gen, gencost]").replace("mpc.", "")
    assert optimum(build(write(tmp_path, "old.m", text))) == optimum(case())


@pytest.mark.parametrize(
    ("then", "load"),
    [
        ("[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, ...\n PD] = idx_bus;\nmpc.bus(1, PD) = 0;", 50),
        ("define_constants;\nmpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 2;", 75),
        ("k = sqrt(4)^-1; mpc.bus(2:end, 3) = k * mpc.bus(2:end, 3);", 125),
        ("fixed = 0;\nif fixed\n mpc.bus(1, 3) = 0;\nelse\n mpc.bus(1, 3) = 1;\nend", 51),
        ("mpc.bus(:, QD) = unknown(3);", 150),
        ("return\nmpc.bus(1, 3) = 0;", 150),
    ],
)
def test_statements_after_the_tables_are_followed(case, then, load):
    assert case(then=then).load.tolist() == [load]


@pytest.mark.parametrize(
    "then",
    [
        "mpc = scale_load(2, mpc);",
        "mpc.bus(:, PD) = rand(3, 1);",
        "mpc.gen(2, :) = [];",
        "for k = 1:3, mpc.bus(k, PD) = 0; end",
        "if nargin > 0, mpc.bus(1, PD) = 0; end",
        "k = unknown(); mpc.gen(:, PMAX) = k;",
    ],
)
def test_a_change_that_cannot_be_followed_is_refused_with_its_line(case, then):
    with pytest.raises(InputError, match=r"small\.m, line 19: cannot follow"):
        case(then=then)


@pytest.mark.parametrize(
    "code", ["system('touch {}');", "mpc.bus(1, 3) = __import__('os').mkdir('{}');"]
)
def test_code_in_a_case_is_never_run(tmp_path, case, code):
    with pytest.raises(InputError, match="cannot follow"):
        case(then=code.format(tmp_path / "ran"))
    assert not (tmp_path / "ran").exists()


def test_piecewise_costs_extend_beyond_their_points(case):
    grid = case(FIRST_COST, "1 0 0 3 20 200 40 500 60 900;")
    costs = [measure(grid, 0, mw)[0] for mw in (10, 30, 50, 100)]
    assert costs == pytest.approx([50, 350, 700, 1700])


def test_a_dent_from_rounding_is_smoothed_and_a_real_one_refused(case):
    grid = case(FIRST_COST, "1 0 0 3 10 100 50 500.001 100 1000;")
    assert measure(grid, 0, 50)[0] == pytest.approx(500)
    with pytest.raises(InputError, match=r"line 15: gen 1 .* not convex.* at 50 MW"):
        case(FIRST_COST, "1 0 0 3 10 100 50 600 100 1000;")


def test_a_cubic_cost_is_followed_closely(case):
    grid = case(FIRST_COST, "2 0 0 4 0.001 0.1 10 50;")
    for mw in (10, 33.3, 71.7, 100):
        exact = 0.001 * mw**3 + 0.1 * mw**2 + 10 * mw + 50
        assert measure(grid, 0, mw)[0] == pytest.approx(exact, rel=1e-5)


def test_fixed_and_negative_limits(case):
    assert optimum(case("100 10;", "40 40;"))[0] == pytest.approx(610 + 70 + 1320 + 2420)
    pump = case("100 10;", "0 -30;", load=-10)
    assert optimum(pump)[0] == pytest.approx((50 - 300 + 90) + (70 + 240 + 80))


def test_units_group_by_bus_or_fuel(case):
    fuels = "mpc.gen(2, 8) = 1; mpc.genfuel = {'coal'; 'ng'; 'coal'};"
    assert case(then=fuels, group_by="bus").unit_names == [["gen 1"], ["gen 2", "gen 3"]]
    assert case(then=fuels, group_by="fuel").unit_names == [["gen 1", "gen 3"], ["gen 2"]]
    with pytest.raises(InputError, match="group_by cannot be 'fuel'"):
        case(group_by="fuel")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("mpc.gencost", "mpc.other", "has no costs"),
        ("mpc.gen =", "mpc.other =", "not a MATPOWER case"),
        ("200 20;", "200;", "line 12: .* 9 values and others have 10"),
        ("200 20;", "2OO 20;", "line 12: .*'2OO' is not a number"),
        ("200 20;", "20 200;", r"line 12: gen 3 has a minimum \(200 MW\) above"),
        ("200 20;", "20 -Inf;", "line 12: gen 3 has the limits -inf and 20"),
        (" 60 ", " NaN ", "line 6: column 3 of bus"),
        (LAST_COST, "", "2 rows for 3 units"),
        (LAST_COST, "3 0 0 3 0.2 12 70;", "line 17: gen 3 has cost model 3"),
        (LAST_COST, "2 0 0 4 0.2 12 70;", "line 17: .* 4 terms"),
        (LAST_COST, "2 0 0 3 -0.2 12 70;", "line 17: .* not convex"),
        (f"{LAST_COST}\n];", LAST_COST, "line 14: a bracket opened here is never closed"),
    ],
)
def test_a_bad_case_names_the_line_and_the_cause(case, old, new, message):
    with pytest.raises(InputError, match=message):
        case(old, new)


def test_a_table_of_contingencies_is_not_a_case(tmp_path):
    with pytest.raises(InputError, match="not a MATPOWER case"):
        build(write(tmp_path, "contab.m", "function chgtab = contab\nchgtab = [1 0 CT_TBRCH];"))


def test_a_case_has_no_co2_rates(case):
    with pytest.raises(InputError, match=r"co2_cap is set, but small\.m gives no CO₂ rates"):
        case(co2_cap=10)


def test_installed_cases_are_found_by_name():
    assert build("case33bw").load == pytest.approx([3.715])
    assert build("CASE9Q.m").names == ["gen 1", "gen 2", "gen 3"]
    with pytest.raises(InputError, match="no costs"):
        build("case4gs")
    with pytest.raises(InputError, match=r"Did you mean.*case118"):
        build("cse118")

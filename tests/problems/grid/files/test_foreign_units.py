"""Tables of units in the spellings of other programs. The numbers are made up."""

import pytest
from support.problems.grids import MATPOWER_CASE, PYPOWER_CASE, build, optimum, write

from dualcast.core.errors import InputError
from dualcast.problems.grid.files.units.unitfile import UnitFile
from dualcast.problems.grid.model.units import with_maximums


@pytest.fixture
def units(tmp_path):
    return lambda text, load=150, **keys: build(write(tmp_path, "u.csv", text), load=load, **keys)


@pytest.mark.parametrize(
    "text",
    [
        "name,bus,control,type,p_nom,p_min_pu,carrier,marginal_cost\n"
        "a,1,PQ,,110.0,0,Coal,20.0\nb,2,PQ,,100.0,0.5,Gas,30.0",
        "name,p_nom,p_max_pu,p_min_pu,p_nom_max,active,marginal_cost\n"
        "a,220,0.5,,inf,True,20\nb,100,1,0.5,inf,True,30\nc,900,1,0,inf,False,1",
        "id,PgMax,PgMin,cost\na,110,0,20\nb,100,50,30",
        "id,PmaxKW,PminKW,cost (ct/kWh)\na,110000,0,2\nb,100000,50000,3",
        ",name,p_mw,min_q_mvar,max_p_mw,min_p_mw,in_service,cp0_eur,cp1_eur_per_mw,cp2_eur_per_mw2\n"
        "0,a,5,-9,110,0,True,0,20,0\n1,b,5,-9,100,50,True,0,30,0",
        "name,p_mw,scaling,controllable,max_p_mw,cp1_eur_per_kw\n"
        "a,5,1,True,110,0.02\nb,25,2,False,100,0.03",
        "Resource,Existing_Cap_MW,Min_Cap_MW,Min_Power,Var_OM_Cost_per_MWh,"
        "Heat_Rate_MMBTU_per_MWh,Fuel_Price_per_MMBTU\na,110,0,0,2,9,2\nb,100,0,0.5,2,7,4",
        "name,Installed capacity [GW],Minimum stable level [MW],heat rate (Btu/kWh),"
        "fuel price ($/MMBtu)\na,0.11,0,10000,2\nb,0.1,50,7500,4",
        "name,Rated power (kVA),min_load_kw,fuel cost (€/MWh),VOM (€/MWh)\n"
        "a,110e3,0,15,5\nb,100e3,50e3,29,1",
        "name,Nameplate (MWe),EcoMin,min up time,SRMC (k$/GWh)\na,110,0,3,20\nb,100,50,4,30",
        "name,max,min,mw1 (kW),cost1 (k$/h),mw2 (kW),cost2 (k$/h)\n"
        "a,110,0,0,0,1e5,2\nb,100,50,0,0,1e5,3",
    ],
)
def test_other_spellings_give_the_same_dispatch(units, text):
    grid = units(text)
    assert grid.names == ["a", "b"]
    assert (grid.fleet.upper[0], grid.fleet.lower[1]) == pytest.approx((110, 50))
    assert optimum(grid)[0] == pytest.approx(100 * 20 + 50 * 30)


@pytest.mark.parametrize(
    ("header", "value"),
    [("marginal_cost_quadratic", 0.5), ("cp2_eur_per_mw2", 0.5), ("c2 (ct/kW²h)", 5e-5)],
)
def test_quadratic_costs(units, header, value):
    grid = units(f"name,p_nom,marginal_cost,{header}\na,200,20,{value}", 10)
    assert optimum(grid)[0] == pytest.approx(250)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("max,p_min_pu,c1\n200,0.3,20", "'p_min_pu' is not in MW"),
        ("max,p_max_pu,c1\n200,0.9,20", "'p_max_pu' may limit"),
        ("max,Min stable (%),c1\n200,30,20", "may limit the output"),
        ("pmax_pu,c1\n2,20", "not in MW"),
        ("capacity (MWh),c1\n200,20", "not in MW"),
        ("capacity (MW_th),c1\n200,20", "not in MW"),
        ("p_nom,p_min_pu,c1\n200,30,20", "line 2: .* share of 'p_nom'"),
        ("p_nom,p_min_pu,c1\ninf,0.3,20", "line 2: .* Give it finite ones"),
        ("p_nom,sign,c1\n200,0.001,20", "line 2: 'sign' is not 1"),
        ("max,cost ($/MMBtu)\n200,3", r"not in \$/MWh"),
        ("max,cost ($/h)\n200,3", r"not in \$/MWh"),
        ("max,c1,fixed cost ($/kW-yr)\n200,3,40", r"not in \$/h"),
        ("max,mw1,cost1 ($/MWh),mw2,cost2 ($/MWh)\n200,0,20,200,30", r"not in \$/h"),
        ("max,c1,co2 (t/GJ)\n200,3,0.09", "not in t for each MWh"),
        ("p_nom,efficiency,c1,co2_emissions\n200,0.4,3,0.2", "MWh of fuel"),
        ("Existing_Cap_MW,Var_OM_Cost_per_MWh,Heat_Rate_MMBTU_per_MWh\n200,2,9", "whole cost"),
        ("max,heat rate,fuel price ($/MMBtu)\n200,9,2", "'heat rate' is not in MMBtu/MWh"),
        ("max,variable cost,fuel cost\n200,2,20", "may or may not include"),
    ],
)
def test_what_could_be_a_wrong_number_is_refused(units, text, message):
    with pytest.raises(InputError, match=message):
        units(text)


def test_a_set_point_is_not_a_load(units):
    with pytest.raises(InputError, match="load is missing"):
        units("name,bus,p_nom,p_set,marginal_cost\na,1,200,80,20", None)


@pytest.mark.parametrize("word", ["Inf", "inf", "+Infinity", "∞", "unlimited"])
def test_no_maximum_becomes_one_that_no_dispatch_reaches(tmp_path, word):
    path = write(tmp_path, "u.csv", f"name,min,max,c1\na,0,{word},20\npump,-30,10,50")
    notes = []
    unlimited, pump = with_maximums(UnitFile(path).read(None, False, None, False).units, 100, notes)
    assert unlimited.curve.points[-1][:2] == (260, 5200)
    assert pump.curve.upper == 10
    assert "260 MW is taken for 1 unit (a)" in notes[0]


def test_a_line_may_have_no_rating_or_a_share_of_one(tmp_path):
    fleet = write(tmp_path, "u.csv", "name,bus,max,c1,load\na,1,200,20,0\nb,3,200,30,100")
    lines = write(tmp_path, "l.csv", "bus0,bus1,x,s_nom,s_max_pu\n1,2,1,inf,1\n2,3,1,100,0.7")
    assert optimum(build(fleet, 2, lines=lines))[0] == pytest.approx(70 * 20 + 30 * 30)


@pytest.mark.parametrize("load", [None, 50, 5000])
@pytest.mark.parametrize(
    ("name", "text"), [("c.m", MATPOWER_CASE), ("c.py", PYPOWER_CASE)], ids="mp"
)
def test_a_case_with_no_maximum_meets_any_load(tmp_path, name, text, load):
    unlimited = text.replace("1 200 0", "1 Inf 0").replace("1, 200,", "1, np.inf,")
    grid = build(write(tmp_path, name, unlimited), load=load)
    assert grid.fleet.upper[0] == 2 * grid.load[0]
    assert optimum(grid) == pytest.approx((20 * grid.load[0], 20))

"""The headers of a table of units. Of two that a table has, the one listed first is taken."""

from dualcast.problems.grid.files.measures import spellings

LEAST = """min, pmin, minimum, min output, min power, pg min, min p, min pg, gen min, min gen,
min generation, mw min, gen mw min, eco min, minimum output, minimum power, minimum generation,
min load, minimum load, min capacity, minimum capacity, min stable level, min stable generation,
minimum stable level, minimum stable generation, power output minimum, lower limit"""
MOST = """max, pmax, maximum, max output, max power, capacity, p nom, pg max, max p, max pg,
gen max, max gen, max generation, mw max, gen mw max, eco max, maximum output, maximum power,
maximum generation, max capacity, maximum capacity, power output maximum, upper limit,
existing cap, installed capacity, net capacity, nameplate capacity, nameplate, rated power,
rated capacity, nominal power, power capacity, p inst, p rated"""
NAMES = "name, gen uid, unit name, unit, generator, gen, plant, id, unit id, resource"
CONSTANTS = "c0, cost0, cost c0, no load, fixed, constant, cost fixed, cost constant, cp0"
CO2 = "co2, emissions, emission, co2 emissions, carbon"
COLUMNS = {
    "name": spellings(f"{NAMES}, generator name, gen name"),
    "min": spellings(LEAST, " mw", " kw"),
    "max": spellings(MOST, " mw", " kw"),
    "c0": spellings(CONSTANTS, " cost"),
    "c1": spellings("c1, cost1, cost c1, linear, marginal, variable, cost linear", " cost")
    + spellings("cost, price", " per mwh", " per kwh")
    + spellings("cp1, srmc, marginal costs, variable costs, var cost, incremental cost"),
    "c2": spellings("c2, cost2, cost c2, quadratic, cost quadratic", " cost")
    + spellings("cp2, marginal cost quadratic, quadratic marginal cost"),
    "c3": spellings("c3, cubic", " cost"),
    "co2": spellings(CO2, " rate", " factor", " intensity", " t/mwh", " kg/mwh"),
    "fuel": spellings("fuel, fuel type, carrier"),
    "type": spellings("type, unit type, technology"),
    "category": ("category",),
    "bus": spellings("bus, bus id, gen bus"),
    "status": spellings("status, in service, active, gen status"),
}
RAMPS = spellings("ramp, ramp rate, ramp limit")

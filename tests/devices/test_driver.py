"""The map, and a batch of plants that are devices."""

import re
import threading
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.modbus import RANGES, Plant, emulator, three_units
from support.processes import until

from dualcast import InputError
from dualcast.core.model.devices import PlantsDown, open_devices
from dualcast.lab.prepare import prepare
from dualcast.problems.grid.devices import driver
from dualcast.problems.grid.devices.registers import FORMATS, Register, blocks

POINTS = np.array([50.0, 30.0, 40.0]).reshape(3, 1, 1)


@pytest.fixture
def plants_of(tmp_path, monkeypatch):
    monkeypatch.setattr(driver, "RETRY_SECONDS", 0)

    def make(source, overrides=None):
        prepared = prepare(three_units(tmp_path), overrides)
        return open_devices(source).plants_of_all(prepared.scenario, prepared.problem)

    return make


@pytest.mark.parametrize(
    ("plant", "register"),
    [
        (("h", 0.01), 'type = "int16", scale = 10, unit = "kW"'),
        (("h", -0.1), 'type = "int16", scale = -0.1'),
        (("H", 0.1), 'type = "uint16", scale = 0.1'),
        (("i", 1e-6, True), 'type = "int32", unit = "W", word_order = "little"'),
        (("I", 1e-3), 'type = "uint32", unit = "kW"'),
        (("f", 1e-3, True), 'unit = "kW", word_order = "little"'),
        (("d", 1.0, True), 'type = "float64", word_order = "little"'),
    ],
)
def test_each_kind_of_register_is_written_and_read(plant, register, plants_of, tmp_path):
    with Plant(*plant) as devices:
        values = plants_of(devices.map(tmp_path, register=f", {register}")).measure(1, POINTS, 1.5)
    assert [devices.written[i] for i in (1, 2, 3)] == [[pytest.approx(p)] for p in (50, 30, 40)]
    # The cost and the load are the scenario's, as these devices report neither.
    assert values[:, 0] == pytest.approx(np.array([[625, 25, 50], [450, 30, 30], [568, 5, 40]]))


def test_byte_order_and_blocks():
    assert Register(0, byte_order="little").encode(50.0) == [0x4842, 0]
    registers = [Register(4), Register(0), Register(2), Register(7), Register(9, "holding")]
    assert blocks(registers) == [("holding", 9, 2), ("input", 0, 6), ("input", 7, 2)]


@settings(max_examples=150)
@given(
    st.sampled_from(list(FORMATS)),
    st.sampled_from([0.1, 0.007, 3.0]),
    st.floats(0, 100),
    st.floats(3, 100),
    st.floats(),
)
def test_what_is_written_is_within_the_limits_after_rounding(kind, scale, least, width, value):
    register = Register(0, type=kind, scale=scale)
    words = register.encode_within(value, least, least + width)
    if np.isfinite(value):
        slack = 0 if kind.startswith("float") else 1e-5
        assert least - slack <= register.decode(words) <= least + width + slack
    else:
        assert words is None


def test_no_point_gets_past_the_limits(plants_of, tmp_path):
    with Plant() as devices:
        plants = plants_of(devices.map(tmp_path, each=("min_mw = 0", "max_mw = 33.3", "")))
        with pytest.raises(PlantsDown, match=r"node 2: .* was not sent the set-point nan"):
            plants.measure(1, np.array([-1e9, 1e9, np.nan]).reshape(3, 1, 1), 1.0)
    assert devices.written[1] == [RANGES[0][0]] and not devices.written[3]
    assert 33.2999 < devices.written[2][0] <= 33.3


@pytest.mark.parametrize(
    ("mood", "cause"),
    [
        ("silent", "was silent for 0.5 s"),
        ("refuses", r"exception 4 \(device failure\)"),
        ("read only", "refused to write holding 0"),
        ("nan", "reads nan MW as its output"),
        ("short", "gave 1 register"),
    ],
)
def test_a_faulty_device_is_down_alone_until_it_mends(mood, cause, plants_of, tmp_path):
    with Plant() as devices:
        plants = plants_of(devices.map(tmp_path, each=("", "timeout = 0.5\nfallback_mw = 5", "")))
        plants.measure(1, POINTS, 1.0)
        devices.moods[2] = mood
        with pytest.raises(PlantsDown, match=f"^node 1: device 2 at .*{cause}") as down:
            plants.measure(2, POINTS, 1.0)
        assert np.array_equal(down.value.values[:, 0, -1], [50, np.nan, 40], equal_nan=True)
        assert list(plants.retry()) == [1]
        devices.moods.clear()
        assert plants.retry() == {}
        assert devices.written[2][-1] == 5
        assert plants.measure(3, POINTS, 1.0)[1, 0, -1] == 30


def test_a_device_that_takes_no_set_point_stays_down_though_it_reads(plants_of, tmp_path):
    with Plant() as devices:
        plants, devices.moods[1] = plants_of(devices.map(tmp_path)), "read only"
        with pytest.raises(PlantsDown):
            plants.measure(1, POINTS, 1.0)
        assert "refused to write" in plants.retry()[0]


@pytest.mark.parametrize(("plant", "register"), [(("f", 1), ""), (("i", 1e-3), "int32")])
@pytest.mark.parametrize("only_set_point", [False, True])
def test_a_wrong_word_order_is_found_before_anything_is_written(
    plant, register, only_set_point, plants_of, tmp_path
):
    with Plant(*plant, swapped=True) as devices:
        register = register and f', type = "{register}", unit = "kW"'
        path = devices.map(tmp_path, "fallback_mw = 15", register)
        if only_set_point:
            path.write_text(
                path.read_text().replace("output = {", 'output = {word_order="little",')
            )
        plants = plants_of(path)
        with pytest.raises(PlantsDown, match='with word_order = "little" it would be 20'):
            plants.measure(1, POINTS, 1.0)
        assert len(plants.retry()) == 3
        plants.close()
    assert not any(devices.written.values())


def test_a_wrong_word_order_is_found_though_the_units_are_idle(processes, tmp_path):
    _, port = emulator(processes, "case30")
    entries = "".join(f"[[devices]]\nid = {i}\n" for i in range(1, 7))
    path, prepared = tmp_path / "map.toml", prepare("case30")
    path.write_text(f'address = "127.0.0.1:{port}"\nword_order = "little"\n{entries}')
    survey = open_devices(path).plants_of_all(prepared.scenario, prepared.problem).survey()
    assert ['word_order = "big"' in cause for cause in survey.causes.values()] == [True] * 6


def test_an_output_that_has_decayed_to_almost_nothing_is_no_nonsense(plants_of, tmp_path):
    with Plant() as devices:
        plants = plants_of(devices.map(tmp_path))
        values = plants.measure(1, np.array([50, 2.39e-41, 1e-30]).reshape(3, 1, 1), 1.0)
    assert 0 < values[1, 0, -1] < values[2, 0, -1] < 1e-20


def test_an_output_within_the_noise_of_its_set_point_is_taken_to_be_there(plants_of, tmp_path):
    with Plant() as devices:
        devices.moods |= {1: "stuck", 2: "stuck"}  # at 20 MW
        plants = plants_of(devices.map(tmp_path), {"problem.noise": 0.01})
        values = plants.measure(1, np.array([20.5, 30, 40]).reshape(3, 1, 1), 1.0)
    assert values[:, 0, -1].tolist() == [20.5, 20, 40] and values[0, 0, 1] == 50 - 20


def test_the_fallback_does_not_wait_for_the_round_and_is_the_last_word(plants_of, tmp_path):
    with Plant() as devices:
        plants = plants_of(devices.map(tmp_path, "settle = 200\nmin_mw = 0\nfallback_mw = 0"))
        round_ = threading.Thread(target=plants.measure, args=(1, POINTS, 1.0))
        round_.start()
        until(lambda: all(devices.written[i] for i in (1, 2, 3)), "all the set-points at once")
        plants.close()
        round_.join()
        plants.measure(2, POINTS, 1.0)
    assert devices.written == {1: [50, 0], 2: [30, 0], 3: [40, 0]}


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("id = 2", "idd = 2", "devices.1.idd is not a known key. Did you mean 'id'"),
        ("id = 2", "id = 1", "same set-point as node 0"),
        ("id = 2", "id = 300", "must be at most 255"),
        ("id = 2", "id = 2\nnode = 0", "has a device already"),
        ("id = 2", "id = 2\nnode = 7", "the scenario's nodes are 0 to 2"),
        ("[[devices]]\nid = 3", "", "no device for node 2"),
        ("id = 2", "id = 2\nfallback_mw = 81", "outside its limits of 0 to 80 MW"),
        ("id = 2", "id = 2\nfallback_mw = nan", "must be a number"),
        ("id = 2", "id = 2\nmin_mw = 90", "leave nothing"),
        ("id = 2", "id = 2\nsettle = 400", "network.plant_timeout"),
        ("setpoint = {", 'setpoint = { type = "int16", unit = "kW",', "cannot hold 10 to 100 MW"),
        ("setpoint = {", 'setpoint = { table = "input",', "cannot be written"),
        ("setpoint = {", "setpoint = { function = 6,", "6 if it has 16 bits"),
        ("output = {", 'output = { unit = "mW",', "must be MW or kW or W"),
        ("output = {", 'output = { type = "float",', "Did you mean 'float"),
        ("output = {", "output = { scale = 0,", "cannot be 0"),
        ("output = { register = 0 }", "", "output is missing"),
        ("address =", "# address =", "address is missing"),
        ("id = 2", "id = ", r"map.toml: .*line \d"),
    ],
)
def test_a_bad_map_is_refused(old, new, complaint, plants_of, tmp_path):
    with Plant() as devices:
        path = devices.map(tmp_path)
        path.write_text(path.read_text().replace(old, new))
        with pytest.raises(InputError, match=complaint):
            plants_of(path).survey()
    assert not devices.written.get(1)


def test_the_manuals_map_fits_its_case(tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "devices.md").read_text("utf-8")
    (tmp_path / "plant.toml").write_text(re.search(r"```toml\n(.*?)```", page, re.S)[1])
    prepared = prepare("case30")  # nothing is dialled
    plants = open_devices(tmp_path / "plant.toml").plants_of_all(
        prepared.scenario, prepared.problem
    )
    assert [domain.upper[0] for domain in plants.domains] == [60, 80, 50, 55, 30, 40]


def test_what_is_neither_a_file_nor_an_address_is_refused():
    with pytest.raises(InputError, match="no such file"):
        open_devices("map.toml")

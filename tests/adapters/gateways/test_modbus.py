"""Number formats, and Modbus TCP against pymodbus's server."""

import math
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from downramp.adapters.gateways.base import Point, Unreachable, read_points
from downramp.adapters.gateways.controls import Commander, Controls
from downramp.adapters.gateways.formats import FORMATS, Refused
from downramp.adapters.gateways.modbus import Modbus, Order, Register
from tests.support.services import free_port
from tests.support.stations import ModbusStation
from tests.support.wire import Cable

WIDE = [kind for kind in FORMATS.values() if kind.size > 1 and kind.name != "normalized"]


def register(address, kind="uint16", table="holding", bit=None):
    return Register(table, address, FORMATS[kind], bit)


def connected(port, timeout_s=30):
    gateway = Modbus("127.0.0.1", port, 1, Order(), timeout_s)
    gateway.connect()
    return closing(gateway)


@pytest.fixture
def plc():
    with ModbusStation() as station:
        yield station


@pytest.mark.parametrize(
    ("order", "words"),
    [  # 123456.0 is 0x47F12000 in IEEE 754
        (Order(), [0x47F1, 0x2000]),
        (Order(low_word_first=True), [0x2000, 0x47F1]),
        (Order(low_byte_first=True), [0xF147, 0x0020]),
        (Order(True, True), [0x0020, 0xF147]),
    ],
)
def test_the_four_orders_of_a_float(order, words):
    assert order.pack(FORMATS["float32"], 123456.0) == words
    assert order.unpack(FORMATS["float32"], words) == 123456.0


@given(st.sampled_from(WIDE), st.floats() | st.integers(-(2**65), 2**65).map(float), st.booleans())
def test_a_value_comes_back_as_it_went_or_is_refused(kind, value, swapped):
    order = Order(swapped, not swapped)
    try:
        back = order.unpack(kind, order.pack(kind, value))
    except Refused:
        assert not (math.isfinite(value) and kind.low <= value <= kind.high)
    else:
        assert back == pytest.approx(value, abs=max(kind.step / 2, 1e-37), rel=1e-7)


@pytest.mark.parametrize(
    ("kind", "value"),
    [("uint16", 65535.6), ("uint16", -0.6), ("int16", 32768), ("int64", 2.0**63), ("bool", 2)],
)
def test_the_first_value_past_the_end_is_refused(kind, value):
    with pytest.raises(Refused, match="does not fit"):
        FORMATS[kind].fit(value)


def test_every_table_on_the_wire(plc):
    with connected(plc.port) as gateway:
        gateway.write(register(20, "int32"), -2)
        gateway.write(register(22), 0b100)
        gateway.write(coil := register(5, "bool", "coil"), 1)
        assert (plc.registers[20], plc.registers[21]) == (0xFFFF, 0xFFFE)
        addresses = [register(20, "int32"), register(22, bit=2), register(22, bit=1), coil]
        addresses += [register(4, "bool", "coil"), register(0, "float32", "input")]
        assert [each.value for each in gateway.read(addresses)] == [-2, 1, 0, 1, 0, 200]


def test_a_bad_point_fails_alone(plc):
    plc.set("release", math.nan)
    plc.locked = True
    with connected(plc.port) as gateway:
        addresses = register(40001), register(0, "float32", "input"), register(1)
        missing, nan, good = read_points(gateway, [Point(each) for each in addresses])
        assert "40001 is holding register 0" in missing.flaw
        assert nan == (None, "nan is not a usable number") and good == (0, "")
        with pytest.raises(Refused, match="illegal data value"):
            gateway.write(register(10), 1)


def test_a_silent_server_is_given_up_and_not_reconnected_unseen(plc):
    with Cable(plc.port) as cable, connected(cable.port, 0.2) as gateway:
        cable.cut = True
        with pytest.raises(Unreachable, match="no answer from unit 1"):
            gateway.write(register(10), 1)
        cable.cut = False
        with pytest.raises(Unreachable, match="was lost"):
            gateway.write(register(10), 2)
    assert plc.writes == []
    with pytest.raises(Unreachable, match="refused"):
        connected(free_port())


@pytest.mark.parametrize(
    ("heartbeat", "beats"),
    [(register(11, "int16"), [32767, 0, 1]), (register(3, "bool", "coil"), [1, 0, 1])],
)
def test_the_heartbeat_wraps_or_toggles(plc, heartbeat, beats):
    points = {"release_m3s": Point(register(10), 0.01)}
    switch = Point(register(0, "bool", "discrete"))
    with connected(plc.port) as gateway:
        controls = Controls(switch, 1, Point(heartbeat), points, points)
        commander = Commander(gateway, controls, 30, beats=32766)
        for beat in beats:
            commander.command({"release_m3s": 9.204}, lambda: None)
            assert gateway.read([heartbeat])[0].value == beat
    assert plc.registers[10] == 920

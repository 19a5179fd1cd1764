"""IEC 60870-5-104 against c104's server."""

import time
from contextlib import closing

import pytest

from downramp.adapters.gateways.base import Unreachable
from downramp.adapters.gateways.formats import FORMATS, Refused
from tests.support.services import free_port, wait_for
from tests.support.stations import Iec104Station

c104 = pytest.importorskip("c104")

from downramp.adapters.gateways.iec104 import Iec104, Object, Station  # noqa: E402


def at(address, kind="float32"):
    return Object(address, FORMATS[kind])


def connected(port, common_address=7, timeout_s=10, **options):
    gateway = Iec104(Station("localhost", port, common_address, **options), timeout_s)
    try:
        gateway.connect()
    except Unreachable:
        gateway.close()
        raise
    return closing(gateway)


@pytest.mark.parametrize(
    ("command", "kind", "value", "options"),
    [
        ("C_SE_NC_1", "float32", 9.25, {}),
        ("C_SE_NB_1", "int16", -920, {"select": True}),
        ("C_SE_NA_1", "normalized", 9831 / 32768, {}),
        ("C_SE_TA_1", "normalized", -1, {"time_tag": True}),
        ("C_SE_TC_1", "float32", 9.25, {"select": True, "time_tag": True}),
        ("C_SC_NA_1", "bool", 1, {}),
    ],
)
def test_commands_are_confirmed_or_refused(command, kind, value, options):
    rtu = Iec104Station(command, select=options.get("select", False))
    with rtu, connected(rtu.port, **options) as gateway:
        gateway.write(at(101, kind), value)
        rtu.locked = True
        with pytest.raises(Refused, match="the station refused"):
            gateway.write(at(101, kind), value)
        assert rtu.written("setpoint") == [value]
        with pytest.raises(Refused):
            gateway.write(at(999, kind), value)


def test_a_time_tag_is_in_utc_wherever_we_are(monkeypatch):
    frames = []

    def on_frame(server: c104.Server, data: bytes) -> None:
        frames.extend([data] if len(data) > 6 and data[6] == 63 else [])  # C_SE_TC_1

    try:
        monkeypatch.setenv("TZ", "XYZ-5")
        time.tzset()
        with Iec104Station("C_SE_TC_1") as rtu, connected(rtu.port, time_tag=True) as gateway:
            rtu.server.on_receive_raw(on_frame)
            hours = {time.gmtime().tm_hour}
            gateway.write(at(101), 1)
            assert wait_for(lambda: frames, "it")[0][-4] & 0x1F in hours | {time.gmtime().tm_hour}
    finally:
        monkeypatch.undo()
        time.tzset()


def test_quality_bits_and_kinds_of_measurement():
    with Iec104Station() as rtu, connected(rtu.port) as gateway:
        rtu.station.add_point(10, c104.Type.M_ME_NB_1).value = c104.Int16(-12)
        rtu.station.add_point(11, c104.Type.M_ME_NA_1).value = c104.NormalizedFloat(0.25)
        rtu.station.add_point(12, c104.Type.M_SP_NA_1).value = True
        rtu.station.add_point(13, c104.Type.M_ST_NA_1).value = c104.Int7(-3)
        samples = gateway.read([at(each) for each in (10, 11, 12, 13, 3)])
        assert samples == [(-12, ""), (0.25, ""), (1, ""), (-3, ""), (1, "")]
        assert gateway.format(at(11)).name == "normalized"
        with pytest.raises(Refused, match="as a measurement"):
            gateway.format(at(11), writing=True)

        bits = {"Invalid": "IV", "NonTopical": "NT", "Substituted": "SB", "Blocked": "BL"}
        for bit, letters in (bits | {"Overflow": "OV"}).items():
            rtu.points["release"].quality = getattr(c104.Quality, bit)
            (sample,) = gateway.read([at(1)])
            assert sample.value == 200 and sample.flaw.endswith(f"({letters})")
        rtu.points["remote"].value = c104.Double.INTERMEDIATE
        switch, absent = gateway.read([at(3), at(77)])
        assert "neither on nor off" in switch.flaw and "does not report" in absent.flaw


def test_what_is_wrong_with_a_connection_is_said():
    with pytest.raises(Unreachable, match="cannot connect"):
        connected(free_port(), timeout_s=0.2)
    with Iec104Station() as rtu:
        with connected(rtu.port, 8) as gateway, pytest.raises(Unreachable, match="common_address"):
            gateway.read([at(1)])
        with connected(rtu.port, timeout_s=2) as gateway:
            rtu.stop()
            with pytest.raises(Unreachable):
                gateway.write(at(101), 1)

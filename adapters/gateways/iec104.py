"""IEC 60870-5-104, as the controlling station. c104, which this imports, is under the GPL.

c104 carries the frames, but the station's answers are judged here: c104 2.2 misses a confirmation
that comes very quickly, and can take "unknown address" for a success. It also compares a
callback's annotations with the real types, so they must not be postponed in this module.
"""

import socket
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

import c104

from downramp.adapters.gateways.base import Gateway, Sample, Unreachable
from downramp.adapters.gateways.formats import FORMATS, Format, Refused

TICK_MS = 50
T1_S = 15  # the standard's default for an unacknowledged frame
INTERROGATION = 100  # C_IC_NA_1
CONFIRMATION, TERMINATION = 7, 10  # causes of transmission
UNKNOWN = {44: "type", 45: "cause", 46: "common address", 47: "object address"}
# For each format: the command without and with a time tag, and how c104 wants its value.
COMMANDS: dict[str, tuple[Any, Any, Any, Callable[[Any], Any]]] = {
    "float32": (c104.Type.C_SE_NC_1, c104.Type.C_SE_TC_1, c104.ShortCmd, float),
    "int16": (c104.Type.C_SE_NB_1, c104.Type.C_SE_TB_1, c104.ScaledCmd, c104.Int16),
    "normalized": (
        c104.Type.C_SE_NA_1,
        c104.Type.C_SE_TA_1,
        c104.NormalizedCmd,
        c104.NormalizedFloat,
    ),
    "bool": (c104.Type.C_SC_NA_1, c104.Type.C_SC_TA_1, c104.SingleCmd, bool),
}
MONITORED = {
    bool: "bool",
    c104.Double: "bool",
    c104.Int7: "int8",
    c104.Int16: "int16",
    c104.NormalizedFloat: "normalized",
    float: "float32",
}
QUALITY_BITS = {
    0x80: "invalid (IV)",
    0x40: "not topical (NT)",
    0x20: "substituted (SB)",
    0x10: "blocked (BL)",
    0x01: "overflow (OV)",
}


@dataclass(frozen=True)
class Object:
    """An information object. `format` is for commands; a measurement brings its own."""

    address: int
    format: Format

    def __str__(self) -> str:
        return f"object {self.address}"


@dataclass(frozen=True)
class Station:
    host: str
    port: int
    common_address: int
    select: bool = False
    time_tag: bool = False


class Answer(NamedTuple):
    """A frame with one object: 6 octets of APCI, 6 of ASDU header, 3 of address, and the rest."""

    type: int
    cause: int
    negative: bool
    address: int

    @classmethod
    def of(cls, frame: bytes) -> "Answer | None":
        cause = frame[8] & 0x3F if len(frame) > 15 else None
        if cause is None or cause not in (CONFIRMATION, TERMINATION, *UNKNOWN):
            return None
        negative = bool(frame[8] & 0x40) or cause in UNKNOWN
        return cls(frame[6], cause, negative, int.from_bytes(frame[12:15], "little"))


class Iec104(Gateway[Object]):
    """Reading is a station interrogation. The station's clock is never set."""

    READS_OUTPUTS = False

    def __init__(self, station: Station, timeout_s: float) -> None:
        self._station, self._timeout_s = station, timeout_s
        self._name = f"{station.host}:{station.port}"
        self._client: Any = None

    def connect(self) -> None:
        station = self._station
        try:
            ip = socket.gethostbyname(station.host)
        except (OSError, UnicodeError) as error:
            raise Unreachable(f"cannot connect to {self._name}: {error}") from None
        self._heard = heard = _Heard()
        self._client = c104.Client(TICK_MS, command_timeout_ms=0)  # it sends, and never waits
        self._connection = self._client.add_connection(ip, station.port, c104.Init.MUTED)
        self._connection.protocol_parameters.message_timeout = T1_S
        self._points = self._connection.add_station(station.common_address)
        heard.listen(self._client, self._connection, station.common_address)
        self._client.start()
        self._await(c104.ConnectionState.OPEN_MUTED, "no station takes the connection")
        self._connection.unmute()  # left to c104, STARTDT is not always sent
        self._await(c104.ConnectionState.OPEN, "the station does not start data transfer")

    def close(self) -> None:
        if self._client:
            self._client.stop()
        self._client = self._connection = self._points = None

    def read(self, addresses: Sequence[Object]) -> list[Sample]:
        heard = self._ready()
        self._connection.interrogation(self._station.common_address, wait_for_response=False)
        if self._answer(INTERROGATION, 0, TERMINATION).negative:
            raise Unreachable(f"{self._name} refused to be interrogated; check common_address")
        absent = Sample(None, "the station does not report this object")
        return [heard.samples.get(each.address, absent) for each in addresses]

    def format(self, address: Object, *, writing: bool = False) -> Format:
        if writing and address.address in self._heard.samples:
            raise Refused("the station reports this as a measurement; name the command's address")
        return self._heard.formats.get(address.address, address.format)

    def write(self, address: Object, value: float) -> None:
        station, kind = self._station, address.format
        plain, tagged, command, wrap = COMMANDS[kind.name]
        point = self._points.get_point(address.address) or self._points.add_point(
            address.address, tagged if station.time_tag else plain
        )
        # c104 takes a time as local, and sends it as UTC.
        now = datetime.now(UTC).astimezone().replace(tzinfo=None) if station.time_tag else None
        point.info = command(wrap(kind.native(value)), recorded_at=now)
        if station.select:  # since c104 does not wait, it sends the select alone
            self._activate(point, c104.CommandMode.SELECT_AND_EXECUTE)
        self._activate(point, c104.CommandMode.DIRECT)

    def _activate(self, point: c104.Point, mode: c104.CommandMode) -> None:
        self._ready()
        point.command_mode = mode
        point.transmit(c104.Cot.ACTIVATION)
        if (answer := self._answer(point.type.value, point.io_address, CONFIRMATION)).negative:
            why = f" (unknown {UNKNOWN[answer.cause]})" if answer.cause in UNKNOWN else ""
            raise Refused(f"the station refused the command{why}; check address, type and select")

    def _await(self, state: c104.ConnectionState, complaint: str) -> None:
        deadline_s = time.monotonic() + self._timeout_s
        while self._connection.state != state:
            if time.monotonic() > deadline_s:
                raise Unreachable(f"cannot connect to {self._name}: {complaint}")
            time.sleep(0.01)

    def _ready(self) -> "_Heard":
        """Forget the answers to earlier requests."""
        self._require_connection()
        self._heard.answers = SimpleQueue()
        return self._heard

    def _answer(self, type_id: int, address: int, cause: int) -> Answer:
        """The station's refusal of a request, or its answer with this cause."""
        deadline_s = time.monotonic() + self._timeout_s
        while time.monotonic() < deadline_s:
            try:
                answer = self._heard.answers.get(timeout=TICK_MS / 1000)
            except Empty:
                self._require_connection()
                continue
            ours = (answer.type, answer.address) == (type_id, address)
            if ours and (answer.negative or answer.cause == cause):
                return answer
        request = "an interrogation" if type_id == INTERROGATION else f"the command to {address}"
        raise Unreachable(f"{self._name} did not complete {request} within the timeout")

    def _require_connection(self) -> None:
        """If c104 connects again by itself it stays muted, so that too counts as lost."""
        if self._connection.state != c104.ConnectionState.OPEN:
            raise Unreachable(f"the connection to {self._name} was lost")


class _Heard:
    """What c104's threads have seen on one connection."""

    def __init__(self) -> None:
        self.samples: dict[int, Sample] = {}
        self.formats: dict[int, Format] = {}
        self.answers: SimpleQueue[Answer] = SimpleQueue()

    def listen(self, client: Any, connection: Any, common_address: int) -> None:
        def on_frame(connection: c104.Connection, data: bytes) -> None:
            if answer := Answer.of(data):
                self.answers.put(answer)

        def on_value(
            point: c104.Point, previous_info: c104.Information, message: c104.IncomingMessage
        ) -> c104.ResponseState:
            if name := MONITORED.get(type(point.value)):
                self.formats[point.io_address] = FORMATS[name]
            self.samples[point.io_address] = _sample(point.value, point.quality)
            return c104.ResponseState.SUCCESS

        def on_point(
            client: c104.Client, station: c104.Station, io_address: int, point_type: c104.Type
        ) -> None:
            ours = station.common_address == common_address and point_type.name.startswith("M_")
            if ours and (point := station.add_point(io_address, point_type)):
                point.on_receive(on_value)

        connection.on_receive_raw(on_frame)
        client.on_new_point(on_point)


def _sample(value: Any, quality: Any) -> Sample:
    if type(value) not in MONITORED:
        return Sample(None, "it is neither a measured value nor a single or double point")
    bits = [name for bit, name in QUALITY_BITS.items() if quality and quality.value & bit]
    flaw = f"the station marks it {', '.join(bits)}" if bits else ""
    if isinstance(value, c104.Double):
        if value not in (c104.Double.ON, c104.Double.OFF):
            return Sample(None, flaw or "the double point is neither on nor off")
        value = value == c104.Double.ON
    whole = MONITORED[type(value)].startswith("int")  # c104's integers have no __float__
    return Sample(float(int(value) if whole else value), flaw)

"""Modbus TCP, as a client (Modbus Application Protocol V1.1b3)."""

import socket
import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ModbusException

from downramp.adapters.gateways.base import Gateway, Sample, Unreachable, discard_on_close
from downramp.adapters.gateways.formats import FORMATS, Format, Refused

BIT_TABLES = ("coil", "discrete")
EXCEPTIONS = {  # section 7
    1: "illegal function; check the table",
    2: "illegal data address; addresses count from 0, so 40001 is holding register 0",
    3: "illegal data value",
    4: "server device failure",
    6: "server device busy",
    10: "gateway path unavailable; check unit_id",
    11: "the device behind the gateway did not respond; check unit_id",
}


@dataclass(frozen=True)
class Register:
    """`bit` picks one bit of the value, counted from the least significant."""

    table: str
    address: int
    format: Format
    bit: int | None = None

    def __str__(self) -> str:
        return f"{self.table} {self.address}" + ("" if self.bit is None else f" bit {self.bit}")


@dataclass(frozen=True)
class Order:
    """The standard puts a register's high byte first, and leaves the order of registers open."""

    low_word_first: bool = False
    low_byte_first: bool = False

    def pack(self, kind: Format, value: float) -> list[int]:
        data = struct.pack(">" + kind.code, kind.native(value))
        words = list(struct.unpack(self._layout(kind.size // 2), data))
        return words[::-1] if self.low_word_first else words

    def unpack(self, kind: Format, words: Sequence[int]) -> float:
        words = words[::-1] if self.low_word_first else words
        return struct.unpack(">" + kind.code, struct.pack(self._layout(len(words)), *words))[0]

    def _layout(self, words: int) -> str:
        return f"{'<' if self.low_byte_first else '>'}{words}H"


class Modbus(Gateway[Register]):
    """A value's registers travel in one request, so that it is never seen half changed."""

    def __init__(self, host: str, port: int, unit_id: int, order: Order, timeout_s: float) -> None:
        self._server, self._unit_id, self._order = (host, port), unit_id, order
        self._timeout_s, self._name = timeout_s, f"{host}:{port}"
        self._client = ModbusTcpClient(host, port=port, timeout=timeout_s, retries=0)

    def connect(self) -> None:
        try:  # pymodbus would only log the cause of a failure
            self._client.socket = socket.create_connection(self._server, self._timeout_s)
        except (OSError, UnicodeError) as error:
            raise Unreachable(f"cannot connect to {self._name}: {error}") from None
        discard_on_close(self._client.socket)

    def close(self) -> None:
        self._client.close()

    def read(self, addresses: Sequence[Register]) -> list[Sample]:
        return [self._read(register) for register in addresses]

    def format(self, address: Register, *, writing: bool = False) -> Format:
        return address.format if address.bit is None else FORMATS["bool"]

    def write(self, address: Register, value: float) -> None:
        if address.table == "coil":
            self._ask(self._client.write_coil, address.address, address.format.native(value))
        else:
            words = self._order.pack(address.format, value)
            self._ask(self._client.write_registers, address.address, words)

    def _read(self, register: Register) -> Sample:
        function = {
            "coil": self._client.read_coils,
            "discrete": self._client.read_discrete_inputs,
            "holding": self._client.read_holding_registers,
            "input": self._client.read_input_registers,
        }[register.table]
        count = max(1, register.format.size // 2)
        try:
            answer = self._ask(function, register.address, count=count)
        except Refused as refusal:
            return Sample(None, str(refusal))
        values = answer.bits[:1] if register.table in BIT_TABLES else answer.registers
        if len(values) != count:
            return Sample(None, f"the device sent {len(values)} values in place of {count}")
        if register.table in BIT_TABLES:
            return Sample(float(values[0]))
        value = self._order.unpack(register.format, values)
        return Sample(float(value if register.bit is None else int(value) >> register.bit & 1))

    def _ask(self, function: Callable[..., Any], *arguments: object, **options: int) -> Any:
        if not self._client.connected:  # pymodbus would connect again unseen
            raise Unreachable(f"the connection to {self._name} was lost")
        try:
            answer = function(*arguments, device_id=self._unit_id, **options)
        except (ModbusException, OSError) as error:
            silent = self._client.connected and not isinstance(error, ConnectionError)
            self.close()
            if silent:
                unit = f"unit {self._unit_id} at {self._name}"
                raise Unreachable(f"no answer from {unit}; check the link and unit_id") from None
            raise Unreachable(f"the connection to {self._name} was lost") from None
        if answer.isError():
            code = answer.exception_code
            raise Refused(f"Modbus exception {code} ({EXCEPTIONS.get(code, 'not a usual one')})")
        return answer

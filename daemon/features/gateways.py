"""`[gateways.NAME]`: a PLC, RTU or SCADA server to read signals from and write setpoints to."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Generic, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, ValidationInfo, model_validator

from downramp.adapters.extras import require_extra
from downramp.adapters.gateways.base import Gateway, Point
from downramp.adapters.gateways.controls import HEARTBEAT, Controls
from downramp.adapters.gateways.formats import FORMATS
from downramp.daemon.site.connections import MqttSection, Text
from downramp.daemon.site.feature import Feature
from downramp.daemon.site.points import (
    Iec104Point,
    ModbusPoint,
    OpcUaPoint,
    P,
    PlantPoints,
    SparkplugId,
    SparkplugPoint,
)
from downramp.daemon.site.section import (
    LocalPath,
    Name,
    Port,
    PositiveDuration,
    duration,
    secret,
    unknown,
)
from downramp.models.errors import InputError

if TYPE_CHECKING:
    from downramp.daemon.service.daemon import Daemon
    from downramp.daemon.service.gateway import Wiring
    from downramp.daemon.site.builder import Builder
    from downramp.daemon.site.schema import SiteFile

POLL_S = 10.0
Endianness = Literal["big", "little"]


@dataclass(frozen=True, eq=False)
class _SignalCheck:
    """A gateway's signals must exist, and be its own."""

    signals: frozenset[str]
    site: Builder

    def __call__(self) -> None:
        known = self.site.signals.keys() | self.site.config.signals.keys()
        for signal in sorted(self.signals - known):
            complaint = unknown("signal", signal, known)
            raise InputError(f"signals: {complaint} (a new one needs [signals.{signal}])")
        for key, other in self.site.checks:
            if isinstance(other, _SignalCheck) and other is not self:
                for signal in sorted(self.signals & other.signals):
                    raise InputError(f"{signal} is read by another gateway too, {key}; keep one")


class Config(Feature, Generic[P]):
    """What all protocols share. `protocol` picks the subclass that reads the table."""

    LIBRARY: ClassVar[str]

    protocol: str
    poll: Annotated[PositiveDuration, Field(ge=0.01, le=60)] | None = None
    timeout: Annotated[PositiveDuration, Field(ge=0.1, le=60)] = duration("5s")
    exclusive: bool = False
    signals: dict[Name, P] = Field(default_factory=dict)
    plants: dict[Name, PlantPoints[P]] = Field(default_factory=dict)

    @model_validator(mode="wrap")
    @classmethod
    def _by_protocol(cls, table: Any, handler: Any, info: ValidationInfo) -> Any:
        if cls is not Config or not isinstance(table, dict):
            return handler(table)
        if (word := str(table.get("protocol", ""))) not in PROTOCOLS:
            raise ValueError(f"protocol: {unknown('protocol', word, PROTOCOLS)}")
        return PROTOCOLS[word].model_validate(table, context=info.context)

    def build(self, name: str, site: Builder) -> None:
        if not self.signals and not self.plants:
            raise InputError("it has no points; add signals or plants")
        for plant in self.plants.keys() - site.plants.keys():
            raise InputError(f"plants: {unknown('plant', plant, site.plants)}")
        if self.plants and self.poll and self.poll > site.config.control.tick:
            raise InputError("poll must not be longer than control.tick")
        self._check_writes()
        site.later(_SignalCheck(frozenset(self.signals), site))

    def attach(self, name: str, daemon: Daemon) -> None:
        from downramp.daemon.service.gateway import GatewayLink

        link = GatewayLink(name, self.wiring(daemon.site.config, daemon.clock.speed), daemon)
        daemon.cycle.links.append(link)
        daemon.cycle.watchers.append(link.findings)
        daemon.publisher.bystanders.update(self.plants)
        daemon.resources.callback(link.stop)
        daemon.every(60, link.keep_running, f"gateway.{name}")  # once all links have joined

    def describe(self, name: str) -> Iterable[str]:
        if self.signals:
            yield f"The gateway {name} ({self.protocol}) reads {', '.join(self.signals)}."
        for plant, points in self.plants.items():
            yield (
                f"The gateway {name} ({self.protocol}) writes {', '.join(points.setpoints)} and a "
                f"heartbeat to {plant} while it is switched to remote, but not in advisory mode."
            )

    def wiring(self, site: SiteFile, speed: float = 1.0) -> Wiring:
        """This needs the protocol's extra and reads its secrets, but connects to nothing."""
        from downramp.daemon.service.gateway import Wiring

        require_extra(self.protocol, self.LIBRARY)

        def point(section: P) -> Point:
            return Point(self.locate(section), section.scale, section.offset)

        def points(sections: dict[str, P]) -> dict[str, Point]:
            return {key: point(section) for key, section in sections.items()}

        plants = {
            plant: Controls(
                point(each.remote),
                each.remote_value,
                Point(self.locate(each.heartbeat)),
                points(each.setpoints),
                points(each.setpoints | each.read_back),
            )
            for plant, each in self.plants.items()
        }
        poll_s = (self.poll or min(site.control.tick / 2, POLL_S)) / speed
        signals = points(self.signals)
        return Wiring(self.gateway(site), signals, plants, poll_s, self.timeout, self.exclusive)

    def gateway(self, site: SiteFile) -> Gateway[Any]:
        raise NotImplementedError

    def locate(self, point: P) -> object:
        """The address as the protocol's `Gateway` takes it."""
        return point.address

    def _check_writes(self) -> None:
        """No write may land on a switch, a signal or another write."""
        taken = {cell: f"signals.{key}" for key, p in self.signals.items() for cell in p.cells()}
        for plant, points in self.plants.items():
            taken |= dict.fromkeys(points.remote.cells(), f"plants.{plant}.remote")
        for plant, points in self.plants.items():
            if (points.heartbeat.scale, points.heartbeat.offset) != (1, 0):
                raise InputError(f"plants.{plant}.heartbeat is a count; remove scale and offset")
            for field, point in points.written().items():
                key = f"plants.{plant}.{'' if field == HEARTBEAT else 'setpoints.'}{field}"
                if point.read_only():
                    raise InputError(f"{key} cannot be written; use a holding register or a coil")
                for cell in point.cells() & taken.keys():
                    raise InputError(f"{key} would overwrite {taken[cell]}; move one of them")
                taken |= dict.fromkeys(point.cells(), key)


class ModbusConfig(Config[ModbusPoint]):
    LIBRARY = "pymodbus"

    host: Text
    port: Port = 502
    unit_id: Annotated[int, Field(ge=0, le=255)] = 1
    word_order: Endianness = "big"
    byte_order: Endianness = "big"

    def gateway(self, site: SiteFile) -> Gateway[Any]:
        from downramp.adapters.gateways.modbus import Modbus, Order

        order = Order(self.word_order == "little", self.byte_order == "little")
        return Modbus(self.host, self.port, self.unit_id, order, self.timeout)

    def locate(self, point: ModbusPoint) -> object:
        from downramp.adapters.gateways.modbus import Register

        return Register(point.table, point.address, FORMATS[point.kind], point.bit)


class OpcUaConfig(Config[OpcUaPoint]):
    LIBRARY = "asyncua"

    url: Text
    security: Literal["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss", "none"] = (
        "Basic256Sha256"
    )
    cert_file: LocalPath | None = None
    key_file: LocalPath | None = None
    server_cert_file: LocalPath | None = None
    username: Text | None = None
    password_env: str | None = None
    password_file: LocalPath | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        address, files = urlsplit(self.url), (self.cert_file, self.key_file, self.server_cert_file)
        if address.scheme != "opc.tcp" or not address.hostname or not address.port:
            raise ValueError("url must look like opc.tcp://plc.example:4840")
        if "@" in address.netloc:
            raise ValueError("url must hold no login; use username and password_env")
        if self.security != "none" and not all(files):
            raise ValueError('give cert_file, key_file and server_cert_file, or security = "none"')
        if self.security == "none" and any(files):
            raise ValueError('certificates are named, but security is "none"; remove one of them')
        if (self.password_env or self.password_file) and self.username is None:
            raise ValueError("a password needs a username")
        return self

    def gateway(self, site: SiteFile) -> Gateway[Any]:
        from downramp.adapters.gateways.opcua import OpcUa, Security

        security = None
        if self.cert_file and self.key_file and self.server_cert_file:
            files = self.cert_file, self.key_file, self.server_cert_file
            security = Security.load(self.security, *files)
        password = secret("password", self.password_env, self.password_file) or ""
        login = (self.username, password) if self.username else None
        return OpcUa(self.url, security, login, self.timeout)


class Iec104Config(Config[Iec104Point]):
    LIBRARY = "c104"

    host: Text
    port: Port = 2404
    common_address: Annotated[int, Field(ge=1, le=65534)]
    select: bool = False
    time_tag: bool = False
    exclusive: bool = True

    @model_validator(mode="after")
    def _check(self) -> Self:
        for plant, points in self.plants.items():
            for field in points.setpoints.keys() - points.read_back.keys():
                raise ValueError(
                    f"a command cannot be read; add plants.{plant}.read_back.{field}, "
                    "the measured value in which the station shows it"
                )
        return self

    def gateway(self, site: SiteFile) -> Gateway[Any]:
        from downramp.adapters.gateways.iec104 import Iec104, Station

        station = Station(self.host, self.port, self.common_address, self.select, self.time_tag)
        return Iec104(station, self.timeout)

    def locate(self, point: Iec104Point) -> object:
        from downramp.adapters.gateways.iec104 import Object

        names = {"float": "float32", "scaled": "int16", "single": "bool"}
        return Object(point.address, FORMATS[names.get(point.type, point.type)])


class SparkplugConfig(Config[SparkplugPoint]):
    LIBRARY = "google.protobuf"

    group: Annotated[SparkplugId, Field(min_length=1)]
    node: Annotated[SparkplugId, Field(min_length=1)]
    device: SparkplugId = ""
    host_id: SparkplugId | None = None
    rebirth: bool = True
    mqtt: MqttSection | None = None

    def gateway(self, site: SiteFile) -> Gateway[Any]:
        from downramp.adapters.gateways.sparkplug.host import EdgeNode, Sparkplug

        broker, edge = (self.mqtt or site.mqtt).broker(), EdgeNode(self.group, self.node)
        return Sparkplug(broker, edge, self.host_id, self.rebirth, self.timeout)

    def locate(self, point: SparkplugPoint) -> object:
        from downramp.adapters.gateways.sparkplug.mirror import MetricName

        return MetricName(self.device if point.device is None else point.device, point.address)


PROTOCOLS: dict[str, type[Config[Any]]] = {
    "iec104": Iec104Config,
    "modbus": ModbusConfig,
    "opcua": OpcUaConfig,
    "sparkplug": SparkplugConfig,
}

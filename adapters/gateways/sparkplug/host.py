"""The host application: it mirrors one edge node, asks for rebirths and sends commands."""

import json
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from downramp.adapters.gateways.base import Gateway, Sample, Unreachable
from downramp.adapters.gateways.formats import Format, Refused
from downramp.adapters.gateways.sparkplug.mirror import NODE, Metric, MetricName, Mirror
from downramp.adapters.gateways.sparkplug.payload import BOOLEAN, DATATYPES, command
from downramp.adapters.gateways.visit import Visit
from downramp.adapters.mqtt import Broker, Message

NAMESPACE = "spBv1.0"
REBIRTH = "Node Control/Rebirth"


@dataclass(frozen=True)
class EdgeNode:
    group: str
    node: str

    def topic(self, verb: str, device: str = NODE) -> str:
        return f"{NAMESPACE}/{self.group}/{verb}/{self.node}" + (f"/{device}" if device else "")


class Sparkplug(Gateway[MetricName]):
    """With a `host_id` it has birth and death certificates of its own, on the STATE topic."""

    def __init__(
        self, broker: Broker, edge: EdgeNode, host_id: str | None, rebirth: bool, timeout_s: float
    ) -> None:
        self._broker, self._edge, self._timeout_s = broker, edge, timeout_s
        self._state_topic = f"{NAMESPACE}/STATE/{host_id}" if host_id else None
        self._may_ask, self._changed = rebirth, threading.Condition()
        self._visit: Visit | None = None

    def connect(self) -> None:
        self._mirror, self._since_ms, self._announced = Mirror(), round(time.time() * 1000), False
        self._births_due_s, self._asked_after = 0.0, -1
        will = self._state(online=False)
        self._visit = Visit(self._broker, self._hear, self._timeout_s, will)
        self._visit.open([self._edge.topic("+", "#"), *filter(None, [self._state_topic])])
        self._announced = True
        self._announce()

    def close(self) -> None:
        if self._visit:
            announced, self._announced = self._announced, False
            self._visit.close(self._state(online=False) if announced else None)
        self._visit = None

    def read(self, addresses: Sequence[MetricName]) -> list[Sample]:
        self._session.ping()  # silence means "no change" only while the broker is there
        with self._changed:
            self._await_births(addresses)
            return [self._sample(address) for address in addresses]

    def format(self, address: MetricName, *, writing: bool = False) -> Format:
        with self._changed:
            self._await_births([address])
            return DATATYPES[self._number(address).datatype]

    def write(self, address: MetricName, value: float) -> None:
        with self._changed:  # no waiting here, during which the setpoint could expire
            metric = self._number(address)
        topic = self._edge.topic("DCMD" if address.device else "NCMD", address.device)
        payload = command(address.name, metric.alias, metric.datatype, value, time.time())
        self._session.publish(topic, payload)
        self._session.ping()

    @property
    def _session(self) -> Visit:
        if self._visit is None:
            raise Unreachable("not connected")
        return self._visit

    def _number(self, address: MetricName) -> Metric:
        if (metric := self._mirror.metric(address)).datatype not in DATATYPES:
            raise Refused("the metric is not a number")
        return metric

    def _sample(self, address: MetricName) -> Sample:
        try:
            return self._mirror.metric(address).sample
        except Refused as refusal:
            return Sample(None, str(refusal))

    def _await_births(self, addresses: Sequence[MetricName]) -> None:
        """Ask for a rebirth if that can help, and give births that are under way time to come."""
        mirror, now_s = self._mirror, time.monotonic()
        unanswered = self._asked_after == mirror.births and now_s < self._births_due_s
        if mirror.doubt and self._may_ask and not mirror.dead and not unanswered:
            self._asked_after, self._births_due_s = mirror.births, now_s + self._timeout_s
            request = command(REBIRTH, None, BOOLEAN, True, time.time())
            self._session.publish(self._edge.topic("NCMD"), request)

        def settled() -> bool:
            if mirror.doubt:
                return mirror.dead or self._asked_after != mirror.births
            return all(address.device in mirror.devices for address in addresses)

        self._changed.wait_for(settled, self._births_due_s - now_s)

    def _hear(self, message: Message) -> None:
        if message.topic == self._state_topic:
            if _says_offline(message.payload) and not message.retained:
                with suppress(Unreachable):
                    self._announce()  # a late will of an earlier session
        elif not message.retained:  # Sparkplug retains no data, and its age would be unknown
            _, _, verb, _, *device = message.topic.split("/")
            with self._changed:
                self._mirror.hear(verb, "/".join(device), message.payload)
                if verb == "NBIRTH":
                    self._births_due_s = time.monotonic() + self._timeout_s
                self._changed.notify_all()

    def _announce(self) -> None:
        if self._announced and (birth := self._state(online=True)):
            self._session.publish(*birth, retain=True)

    def _state(self, *, online: bool) -> tuple[str, str] | None:
        """The birth has the time of the will, by which edge nodes pair the two."""
        payload = json.dumps({"online": online, "timestamp": self._since_ms})
        return (self._state_topic, payload) if self._state_topic else None


def _says_offline(payload: bytes) -> bool:
    try:
        return json.loads(payload)["online"] is False
    except (ValueError, KeyError, TypeError, RecursionError):
        return False

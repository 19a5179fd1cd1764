"""The cycle's outputs on MQTT."""

from collections.abc import Iterator
from typing import Any

from downramp.adapters.mqtt import Message, MqttLink
from downramp.adapters.output import json_text
from downramp.daemon.cycle.outputs import Link
from downramp.daemon.cycle.snapshot import Finding

RETAINED = ("plan/", "alert/", "status")


class Publisher(Link):
    """A setpoint counts as delivered when the broker has sent it back to us.

    The plants in `bystanders` are commanded some other way, so the broker cannot hold them up.
    """

    def __init__(self, mqtt: MqttLink, prefix: str) -> None:
        self.bystanders: set[str] = set()
        self._mqtt, self._prefix, self._dropped = mqtt, prefix, 0
        self._awaited: dict[str, bytes] = {}
        mqtt.watch(f"{prefix}setpoint/+", self._echo)

    def hear(self, topic: str, payload: dict[str, Any]) -> None:
        if not topic.startswith("setpoint/"):
            retain = topic.startswith(RETAINED)
            self._mqtt.publish(self._prefix + topic, json_text(payload), retain=retain)

    def hold(self, plant: str) -> str | None:
        reachable = self._mqtt.connected or plant in self.bystanders
        return None if reachable else "the broker is out of reach"

    def send(self, plant: str, setpoint: dict[str, Any]) -> None:
        text = json_text(setpoint)
        self._awaited[plant] = text.encode()
        self._mqtt.publish(f"{self._prefix}setpoint/{plant}", text)

    def delivered(self, plant: str) -> bool:
        return plant in self.bystanders or not self._awaited.get(plant)

    def findings(self) -> Iterator[Finding]:
        if problem := self._mqtt.problem:
            yield Finding("broker", f"MQTT: {problem}.", critical=True, delay_s=1e-3)
        if (dropped := self._mqtt.dropped) > self._dropped:
            self._dropped = dropped
            message = f"Messages are flooding in faster than they are stored; {dropped} dropped."
            yield Finding("flood", message)

    def _echo(self, message: Message) -> None:
        plant = message.topic.rpartition("/")[2]
        if self._awaited.get(plant) == message.payload:
            self._awaited[plant] = b""

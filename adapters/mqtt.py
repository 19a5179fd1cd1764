"""The way in from the MQTT broker: a persistent session, in which we acknowledge by hand."""

from __future__ import annotations

import logging
import socket
import ssl
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from paho.mqtt.client import Client, MQTTMessage, MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

log = logging.getLogger(__name__)

MAX_WAITING = 50_000
MAX_WAITING_BYTES = 64_000_000
SESSION_EXPIRY_S = 30 * 86400
RECEIVE_MAXIMUM = 1000


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None
    version_5: bool = False
    keepalive_s: int = 15


class Message(NamedTuple):
    """`receipt` is what acknowledging takes: the connection's number, the packet id and the QoS."""

    topic: str
    payload: bytes
    retained: bool = False
    receipt: tuple[int, int, int] = (0, 0, 0)


def new_client(
    broker: Broker, client_id: str, *, persistent: bool = False, reconnect: bool = True
) -> Client:
    """A paho client with the broker's protocol, credentials and TLS, not yet connected."""
    client = Client(
        CallbackAPIVersion.VERSION2,
        client_id,
        clean_session=None if broker.version_5 else not persistent,
        protocol=MQTTv5 if broker.version_5 else MQTTv311,
        manual_ack=persistent,
        reconnect_on_failure=reconnect,
    )
    if broker.username is not None:
        client.username_pw_set(broker.username, broker.password)
    if broker.tls:
        client.tls_set_context(broker.tls)
    client.reconnect_delay_set(1, 5)
    client.suppress_exceptions = True  # or one bad callback would end the network thread unseen
    client.on_socket_open = _send_at_once
    return client


class MqttLink:
    """Messages wait in `take` until they are stored and `acknowledge`d."""

    def __init__(self, broker: Broker, client_id: str) -> None:
        self.connected, self.problem, self.dropped = False, "not connected yet", 0
        self.listening = False  # the broker has answered a subscription, so it keeps our messages
        self._broker, self._connection = broker, 0
        self._topics: set[str] = set()
        self._waiting: deque[Message] = deque()
        self._bytes_in = self._bytes_out = 0
        self._arrived, self._lock = threading.Event(), threading.Lock()
        self._client = client = new_client(broker, client_id, persistent=True)
        client.on_connect, client.on_disconnect = self._on_connect, self._on_disconnect
        client.on_connect_fail, client.on_message = self._on_connect_fail, self._on_message
        client.on_subscribe = self._on_subscribe

    def start(self) -> None:
        broker, session = self._broker, {}
        if broker.version_5:
            properties = Properties(PacketTypes.CONNECT)
            properties.SessionExpiryInterval = SESSION_EXPIRY_S
            properties.ReceiveMaximum = RECEIVE_MAXIMUM
            session = {"clean_start": False, "properties": properties}
        self._client.connect_async(broker.host, broker.port, broker.keepalive_s, **session)  # type: ignore[arg-type]
        self._client.loop_start()

    def stop(self) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def subscribe(self, topics: Iterable[str]) -> None:
        """Receive these topics through `take`."""
        with self._lock:
            new = set(topics) - self._topics
            self._topics |= new
        if new and self.connected:
            self._client.subscribe([(topic, 1) for topic in sorted(new)])

    def watch(self, topic: str, handler: Callable[[Message], None]) -> None:
        """Hand a topic's messages to a quick function at once, past the queue and the journal."""

        def on_message(client: Client, _: object, message: MQTTMessage) -> None:
            client.ack(message.mid, message.qos)
            handler(_received(message))

        self._client.message_callback_add(topic, on_message)
        self.subscribe([topic])

    def take(self, most: int, timeout_s: float) -> list[Message]:
        """The next messages, waiting a while for the first. For one thread only."""
        self._arrived.clear()
        if not self._waiting:
            self._arrived.wait(timeout_s)
        messages = [self._waiting.popleft() for _ in range(min(most, len(self._waiting)))]
        self._bytes_out += sum(len(message.payload) for message in messages)
        return messages

    def acknowledge(self, messages: Sequence[Message]) -> None:
        """A packet id means nothing on a later connection; the broker sends those again."""
        for connection, packet, qos in (message.receipt for message in messages):
            if qos and connection == self._connection:
                self._client.ack(packet, qos)

    def _on_message(self, _: Client, __: object, message: MQTTMessage) -> None:
        crowded = self._bytes_in - self._bytes_out > MAX_WAITING_BYTES
        if not message.qos and (crowded or len(self._waiting) >= MAX_WAITING):
            self.dropped += 1  # the broker itself holds back messages of higher QoS
            return
        self._bytes_in += len(message.payload)
        self._waiting.append(_received(message, self._connection))
        if not self._arrived.is_set():
            self._arrived.set()

    def _on_connect(self, client: Client, _: object, __: object, reason: Any, ___: object) -> None:
        if reason.is_failure:
            self.problem = f"the broker refused the connection: {reason}"
            return
        with self._lock:
            self._connection += 1
            if self._topics:
                client.subscribe([(topic, 1) for topic in sorted(self._topics)])
            self.connected, self.problem = True, ""
        log.info("connected to the broker at %s:%s", self._broker.host, self._broker.port)

    def _on_subscribe(self, _: Client, __: object, ___: int, reasons: Any, ____: object) -> None:
        self.listening = True
        if refused := sum(reason.is_failure for reason in reasons):
            self.problem = f"the broker refused {refused} subscriptions; check its access rules"

    def _on_disconnect(self, _: Client, __: object, ___: object, reason: Any, ____: object) -> None:
        if self.connected:
            self.connected, self.problem = False, f"the connection was lost: {reason}"

    def _on_connect_fail(self, *_: object) -> None:
        cause = sys.exception()  # paho calls this while it handles the error
        self.problem = f"cannot connect to {self._broker.host}:{self._broker.port}: {cause}"


def _received(message: MQTTMessage, connection: int = 0) -> Message:
    receipt = (connection, message.mid, message.qos)
    return Message(message.topic, bytes(message.payload), message.retain, receipt)


def _send_at_once(_: Client, __: object, connection: Any) -> None:
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

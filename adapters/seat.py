"""The seat: the one MQTT session from which a site is commanded.

A broker allows one connection for each client id, and closes the older one. All daemons of a site
use the same id for their outputs, so the broker itself lets only one of them speak.

A daemon may also reach its plant without the broker. So the holder renews a retained lease, and
counts on it for `lease_s` from *sending* a renewal that the broker confirmed. A successor waits as
long from *seeing* the last one. The first span ends before the second, on any two clocks.
"""

from __future__ import annotations

import json
import random
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from math import inf
from typing import Any

from paho.mqtt.client import Client, MQTTMessage, MQTTMessageInfo

from downramp.adapters.mqtt import Broker, new_client

RENEWALS = 4  # in the length of a lease
CLOCK_MARGIN = 1.05
POLL_S = 0.02
RETRY_S = 0.5
ANSWER_S = 10.0


class _Lost(Exception):
    """The connection is gone, or we are stopping."""


@dataclass(frozen=True)
class _Lease:
    """`seen_s` is when we first saw this renewal."""

    payload: bytes = b""
    holder: str | None = None
    fence: int = 0
    seen_s: float = 0.0


@dataclass(frozen=True)
class Term:
    """One unbroken time in the seat. `bequest` is what the `predecessor` last left, if anything."""

    fence: int
    predecessor: str | None
    bequest: bytes


class Seat:
    """Nothing is queued while the seat is not ours, so nothing old goes out late.

    Retained topics are instead sent afresh, with their latest payload, at the start of each term.
    `rival` is the other daemon that holds the seat, as far as we know.
    """

    def __init__(
        self, broker: Broker, prefix: str, instance: str, lease_s: float, fence: int = 0
    ) -> None:
        self.term: Term | None = None
        self.rival: str | None = None
        self.looked = False  # whether a first look at the seat has ended, one way or another
        self._broker, self._prefix, self._instance = broker, prefix, instance
        self._lease_s, self._lease, self._valid_until_s = lease_s, _Lease(fence=fence), 0.0
        self._bequest = b""
        self._client: Client | None = None
        self._retained: dict[str, str] = {}
        self._lock, self._stopping = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="seat", daemon=True)

    @property
    def leased(self) -> bool:
        """Whether it is certain that nobody else has taken the seat."""
        return self.term is not None and time.monotonic() < self._valid_until_s

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join(ANSWER_S)

    def publish(self, topic: str, payload: str, *, retain: bool = False) -> None:
        """Send now or never. What is not retained goes with QoS 0, which no broker stores."""
        with self._lock:
            if retain:
                self._retained[topic] = payload
            if self._client:
                self._client.publish(self._prefix + topic, payload, int(retain), retain)

    def bequeath(self, payload: str) -> None:
        """Leave something for whoever holds the seat next."""
        with self._lock:
            if self._client:
                self._client.publish(f"{self._prefix}handover", payload, retain=True)

    def _run(self) -> None:
        while not self._stopping.is_set():
            with suppress(_Lost, OSError, ValueError, RuntimeError):  # paho raises the last two
                with self._session(f"watch-{self._instance}") as client:
                    self._await_vacancy(client, "lease")
                with self._session("seat") as client:
                    # The last holder is cut off now, so what we read is its last word.
                    self._await_vacancy(client, "lease", "handover")
                    self._sit(client)
            self.looked = True
            self._stopping.wait(RETRY_S * random.uniform(0.2, 1))

    @contextmanager
    def _session(self, role: str) -> Iterator[Client]:
        broker, name = self._broker, self._prefix.replace("/", "-") + role
        client = new_client(broker, name, reconnect=False)
        client.on_message = self._hear
        if role == "seat":
            client.will_set(f"{self._prefix}status", self._offline(), 1, retain=True)
        client.connect(broker.host, broker.port, broker.keepalive_s)
        client.loop_start()
        try:
            deadline_s = time.monotonic() + ANSWER_S
            while not client.is_connected():
                refused = client.socket() is None
                if self._stopping.wait(POLL_S) or refused or time.monotonic() > deadline_s:
                    raise _Lost
            yield client
        finally:
            client.disconnect()
            client.loop_stop()

    def _await_vacancy(self, client: Client, *topics: str) -> None:
        """Retained messages come before the answer to whatever we ask next."""
        answered, self._bequest = threading.Event(), b""
        client.on_unsubscribe = lambda *_: answered.set()
        client.subscribe([(self._prefix + topic, 0) for topic in topics])
        client.unsubscribe(f"{self._prefix}nothing")
        deadline_s = time.monotonic() + ANSWER_S
        while not answered.is_set():
            self._pause(client, deadline_s)
        while (lease := self._lease).holder not in (None, self._instance):
            if time.monotonic() > lease.seen_s + CLOCK_MARGIN * self._lease_s:
                break
            self.rival, self.looked = lease.holder, True
            self._pause(client)

    def _sit(self, client: Client) -> None:
        client.unsubscribe([f"{self._prefix}lease", f"{self._prefix}handover"])
        predecessor = _document(self._lease.payload).get("instance")
        foreign = None if predecessor == self._instance else predecessor
        term = Term(self._lease.fence + 1, foreign, self._bequest)
        try:
            for renewal in count():
                sent_s = time.monotonic()
                self._renew(client, term.fence, {"renewal": renewal}, sent_s + ANSWER_S)
                self._valid_until_s = sent_s + self._lease_s
                if self.term is None:
                    self._begin(client, term)
                while time.monotonic() < sent_s + self._lease_s / RENEWALS:
                    self._pause(client, longest_s=0.1)
        finally:
            with self._lock:
                self.term = self._client = None
            if client.is_connected():
                with suppress(RuntimeError, ValueError):
                    client.publish(f"{self._prefix}status", self._offline(), 1, retain=True)
                    self._post(client, term.fence, {"released": True}).wait_for_publish(2)

    def _begin(self, client: Client, term: Term) -> None:
        with self._lock:
            for topic, payload in self._retained.items():
                client.publish(self._prefix + topic, payload, 1, retain=True)
            self._client, self.term, self.rival, self.looked = client, term, None, True

    def _renew(self, client: Client, fence: int, more: dict[str, Any], deadline_s: float) -> None:
        receipt = self._post(client, fence, more)
        while receipt.rc or not receipt.is_published():
            self._pause(client, deadline_s)

    def _post(self, client: Client, fence: int, more: dict[str, Any]) -> MQTTMessageInfo:
        payload = json.dumps({"instance": self._instance, "fence": fence, **more}).encode()
        self._lease = _Lease(payload, self._instance, fence)
        return client.publish(f"{self._prefix}lease", payload, 1, retain=True)

    def _hear(self, _: Client, __: object, message: MQTTMessage) -> None:
        payload = bytes(message.payload)
        if message.topic.endswith("/handover"):
            self._bequest = payload
            return
        lease = _document(payload)
        fence, holder = lease.get("fence"), None if lease.get("released") else lease.get("instance")
        # A broker that restarts from an old save may bring back a lease that is long over.
        if type(fence) is int and fence >= self._lease.fence and payload != self._lease.payload:
            self._lease = _Lease(payload, holder, fence, time.monotonic())

    def _pause(self, client: Client, deadline_s: float = inf, longest_s: float = POLL_S) -> None:
        stopping = self._stopping.wait(longest_s)
        if stopping or not client.is_connected() or time.monotonic() > deadline_s:
            raise _Lost

    def _offline(self) -> str:
        return json.dumps({"online": False, "instance": self._instance})


def _document(payload: bytes) -> dict[str, Any]:
    try:
        document = json.loads(payload[:1000])
    except (ValueError, RecursionError):
        return {}
    return document if isinstance(document, dict) else {}

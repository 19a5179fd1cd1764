"""A SCADA gateway in the running daemon: one thread that polls it and passes setpoints on."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from downramp.adapters.gateways.base import Gateway, Point, Sample, Unreachable, read_points
from downramp.adapters.gateways.controls import Commander, Controls, Withdrawn
from downramp.adapters.gateways.formats import Refused
from downramp.adapters.journal.records import JournalError
from downramp.adapters.times import parse_time
from downramp.daemon.cycle.outputs import Link
from downramp.daemon.cycle.snapshot import Finding
from downramp.daemon.site.signals import Signal
from downramp.models.readings import Quality, Reading

if TYPE_CHECKING:
    from downramp.daemon.service.daemon import Daemon

log = logging.getLogger(__name__)

TIMES = ("time", "valid_until")
RETRY_S = 5.0
STALLED_TIMEOUTS = 10


@dataclass(frozen=True)
class Wiring:
    """A gateway, not yet connected, and its points. Times are real seconds."""

    gateway: Gateway[Any]
    signals: Mapping[str, Point]
    plants: Mapping[str, Controls]
    poll_s: float
    timeout_s: float
    exclusive: bool


@dataclass(frozen=True)
class _Errand:
    """A setpoint's numbers, and when it expires on the steady clock."""

    fields: dict[str, float]
    expires_s: float


def numbers(payload: Mapping[str, Any]) -> dict[str, float]:
    """A setpoint's numbers by their dotted path, with its times as seconds since 1970."""

    def walk(path: str, value: object) -> Iterator[tuple[str, float]]:
        if isinstance(value, dict | list):
            for key, each in value.items() if isinstance(value, dict) else enumerate(value):
                yield from walk(f"{path}.{key}" if path else str(key), each)
        elif isinstance(value, int | float):
            yield path, float(value)
        elif path in TIMES:
            yield path, parse_time(str(value))

    return dict(walk("", dict(payload)))


def reading_of(signal: Signal, sample: Sample, time_s: float) -> Reading | None:
    """Dated when it was read, since a source's own time only says when it last changed."""
    if sample.value is None:
        return None
    reading = Reading(signal.name, time_s, signal.to_si(sample.value))
    return reading.flagged(Quality.BAD, sample.flaw) if sample.flaw else reading


class GatewayLink(Link):
    """Writes happen only in answer to `send`, so a guard that stops also stops the heartbeat."""

    def __init__(self, name: str, wiring: Wiring, daemon: Daemon) -> None:
        self.name, self._wiring = name, wiring
        self._cycle, self._publisher = daemon.cycle, daemon.publisher
        self._commanders = {
            plant: Commander(wiring.gateway, controls, wiring.timeout_s)
            for plant, controls in wiring.plants.items()
        }
        self._problem: str | None = "not connected yet"
        self._polled_s = time.monotonic()
        self._local: dict[str, str | None] = {}
        self._unread: dict[str, str] = {}
        self._refusals: dict[str, str] = {}
        self._latest: dict[str, _Errand] = {}
        self._tried: dict[str, _Errand] = {}
        self._confirmed: dict[str, _Errand] = {}
        self._wake, self._stopping = threading.Event(), threading.Event()
        self._thread: threading.Thread | None = None

    def keep_running(self) -> None:
        """Start the thread, unless it is alive."""
        if not (self._thread and self._thread.is_alive()):
            self._thread = threading.Thread(target=self._run, name=self.name, daemon=True)
            self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._wake.set()
        if self._thread:
            self._thread.join(STALLED_TIMEOUTS * self._wiring.timeout_s)

    # For the cycle

    def hold(self, plant: str) -> str | None:
        if plant not in self._commanders:
            return None
        if self._trouble():
            return f"the gateway {self.name} is out of reach"
        return self._local.get(plant)

    def send(self, plant: str, setpoint: dict[str, Any]) -> None:
        if plant in self._commanders:
            fields, clock = numbers(setpoint), self._cycle.clock
            left_s = fields["valid_until"] - max(fields["time"], clock.now())
            self._latest[plant] = _Errand(fields, clock.steady() + left_s)
            self._wake.set()

    def delivered(self, plant: str) -> bool:
        return self._confirmed.get(plant) is self._latest.get(plant)

    def findings(self) -> Iterator[Finding]:
        key, label = f"gateway.{self.name}", f"Gateway {self.name}"
        commanding = bool(self._commanders) and self._cycle.orders.mode != "advisory"
        if self._yielding():
            return
        if trouble := self._trouble():
            yield Finding(key, f"{label}: {trouble}.", commanding, self._wiring.timeout_s)
            return
        if unread := "; ".join(f"{signal}: {why}" for signal, why in self._unread.items()):
            yield Finding(f"{key}.signals", f"{label} gives no value for {unread}.")
        for plant, why in dict(self._refusals).items() if commanding else ():
            message = f"{label} did not take the setpoint of {plant}: {why}."
            yield Finding(f"{key}.setpoint.{plant}", message, critical=True)

    def _trouble(self) -> str | None:
        limit_s = self._wiring.poll_s + STALLED_TIMEOUTS * self._wiring.timeout_s
        stalled = time.monotonic() - self._polled_s > limit_s
        return self._problem or ("it has stopped answering" if stalled else None)

    def _yielding(self) -> bool:
        """A station with room for one master is left to the daemon that is in command."""
        cycle, ours = self._cycle, (GatewayLink, type(self._publisher))
        if not self._wiring.exclusive:
            return False
        with cycle.lock:
            others = [link for link in cycle.links if not isinstance(link, ours)]
            return all(any(link.hold(plant) for link in others) for plant in cycle.pilots)

    # In the thread

    def _run(self) -> None:
        gateway, pause_s = self._wiring.gateway, min(self._wiring.poll_s, RETRY_S)
        while not self._stopping.is_set():
            try:
                if not self._yielding():
                    gateway.connect()
                    self._serve()
                self._problem = "not connected yet"
            except Unreachable as error:
                self._problem = str(error)
            except Exception as error:
                log.exception("the gateway %s failed", self.name)
                self._problem = f"its driver raised {error!r}"
            gateway.close()
            self._stopping.wait(pause_s)

    def _serve(self) -> None:
        """For the life of one connection. What was meant for an earlier one is dropped."""
        self._tried, due_s = dict(self._latest), 0.0
        while not self._stopping.is_set() and not self._yielding():
            self._wake.clear()
            for plant, errand in dict(self._latest).items():
                if self._tried.get(plant) is not errand:
                    self._tried[plant] = errand
                    self._deliver(plant, errand)
            if time.monotonic() >= due_s:
                due_s = time.monotonic() + self._wiring.poll_s
                self._poll()
            self._wake.wait(due_s - time.monotonic())

    def _poll(self) -> None:
        """The switch is read first and believed last, so a takeover has a measurement since."""
        wiring = self._wiring
        switches = [controls.remote for controls in wiring.plants.values()]
        samples = read_points(wiring.gateway, [*switches, *wiring.signals.values()])
        self._store(dict(zip(wiring.signals, samples[len(switches) :], strict=True)))
        self._local = {
            plant: controls.not_remote(sample)
            for (plant, controls), sample in zip(wiring.plants.items(), samples, strict=False)
        }
        if self._problem:
            log.info("connected to the gateway %s", self.name)
        self._polled_s, self._problem = time.monotonic(), None

    def _store(self, samples: Mapping[str, Sample]) -> None:
        cycle, readings, now_s = self._cycle, [], self._cycle.clock.now()
        with cycle.lock:
            for name, sample in samples.items():
                if reading := reading_of(cycle.site.signals[name], sample, now_s):
                    readings.append(reading)
                elif last := cycle.telemetry.good(name, now_s):  # it must not stand until stale
                    readings.append(last._replace(time_s=now_s).flagged(Quality.BAD, sample.flaw))
            try:
                cycle.store(readings)
            except JournalError as error:
                cycle.journal_failed(error)
        self._unread = {name: each.flaw for name, each in samples.items() if each.value is None}

    def _deliver(self, plant: str, errand: _Errand) -> None:
        try:
            self._commanders[plant].command(errand.fields, partial(self._permit, plant, errand))
        except Withdrawn as reason:
            self._refusals.pop(plant, None)
            log.info("gateway %s: a setpoint of %s was dropped: %s", self.name, plant, reason)
        except Refused as refusal:
            self._refusals[plant] = str(refusal)
        else:
            self._refusals.pop(plant, None)
            self._confirmed[plant] = errand

    def _permit(self, plant: str, errand: _Errand) -> None:
        """What was so at the tick must still be so at the write."""
        cycle, clock = self._cycle, self._cycle.clock
        with cycle.lock:
            if self._stopping.is_set() or cycle.orders.mode == "advisory":
                raise Withdrawn("the daemon no longer commands")
            if hold := next(filter(None, (link.hold(plant) for link in cycle.links)), None):
                raise Withdrawn(hold)
        if clock.steady() > errand.expires_s or clock.now() > errand.fields["valid_until"]:
            raise Refused(
                "it expired before it could be written; the link is too slow for the tick"
            )

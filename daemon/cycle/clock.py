"""Clocks. `now` may be set by anyone at any time; `steady` only ever runs forward."""

import time
from dataclasses import dataclass
from typing import Protocol


class Clock(Protocol):
    @property
    def speed(self) -> float:
        """Seconds on this clock for each real one."""

    def now(self) -> float: ...

    def steady(self) -> float: ...


class SystemClock:
    speed = 1.0

    def now(self) -> float:
        return time.time()

    def steady(self) -> float:
        return time.monotonic()


class FastClock:
    """Starts at a chosen time, and runs `speed` times faster than the real one."""

    def __init__(self, start_s: float, speed: float) -> None:
        self._pace = (time.monotonic(), start_s, speed)  # one value, so no thread sees half of it

    @property
    def speed(self) -> float:
        return self._pace[2]

    def set_speed(self, speed: float) -> None:
        self._pace = (time.monotonic(), self.now(), speed)

    def now(self) -> float:
        real_s, own_s, speed = self._pace
        return own_s + (time.monotonic() - real_s) * speed

    steady = now


@dataclass
class ManualClock:
    """Stands still until `time_s` is changed. `skew_s` sets it wrong, as a person might."""

    time_s: float
    skew_s: float = 0.0
    speed: float = 1.0

    def now(self) -> float:
        return self.time_s + self.skew_s

    def steady(self) -> float:
        return self.time_s

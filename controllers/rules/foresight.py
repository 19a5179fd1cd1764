"""How the guard meets a limit that is about to tighten: it works backward from the deadline.

Every limit on change says how high a value may be if a lower one is to follow. Going back from a
coming maximum through all of them gives the highest release that is not yet too late. A coming
minimum is the mirror image. The way down is laid out on a fixed grid of times, so that each tick
sees the same one, and it allows for ticks that come at any moment.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import ceil, floor, inf

import numpy as np

from downramp.controllers.rules.base import Record, Rule
from downramp.controllers.rules.change import Change
from downramp.controllers.rules.window import Window
from downramp.models.plant import Plant
from downramp.models.series import DAY_S, MINUTE_S, Floats

LONGEST_S = 30 * DAY_S
MOST_CELLS = 3000
BLOCK = 128  # cells: the grid moves on by this many at once, and is worked out anew only then

# The strictest limit between each start and end; infinite where there is none.
Limits = Callable[[Floats, Floats, Record], Floats]


@dataclass(frozen=True)
class Approach:
    """The ways toward a plant's coming maximum or, if `rising`, its coming minimum."""

    plant: Plant
    rising: bool
    brakes: tuple[Change, ...]
    tick_s: float

    @classmethod
    def of(cls, plant: Plant, rules: Sequence[Rule], tick_s: float, *, rising: bool) -> Approach:
        changes = (rule for rule in rules if isinstance(rule, Change) and rule.at == plant.name)
        return cls(plant, rising, tuple(r for r in changes if r.rising == rising), tick_s)

    @property
    def sign(self) -> float:
        return -1.0 if self.rising else 1.0

    @property
    def top(self) -> float:
        """Where the longest way starts."""
        return -self.plant.min_release_m3s if self.rising else self.plant.max_release_m3s

    def bound_m3s(self, limits: Limits, times_s: Floats, ambient: Record) -> Floats:
        """The release at each time from which every later limit can still be met."""
        reach_s = _reach_s(self)
        cell_s = self.tick_s * ceil(max(MINUTE_S, reach_s / MOST_CELLS) / self.tick_s)
        first = floor(times_s[0] / cell_s / BLOCK) * BLOCK
        last = ceil((times_s[-1] + reach_s + cell_s) / cell_s / BLOCK) * BLOCK
        starts_s = cell_s * np.arange(first, last + 1)
        # A setpoint holds for a tick, and a fall is made a tick after it was earned.
        held_s = starts_s + cell_s + self.tick_s
        demands = self.sign * limits(starts_s, held_s + self._spare_cells * cell_s, ambient)
        if not np.isfinite(demands).any():
            return np.full(len(times_s), self.sign * inf)
        applying = tuple(
            rule.when.during(starts_s, held_s + self.tick_s, ambient).tobytes()
            for rule in self.brakes
        )
        closings = tuple(_closing_cells(rule, starts_s, held_s).tobytes() for rule in self.brakes)
        caps, nodes = _backward(self, cell_s, demands.tobytes(), applying, closings)
        bounds = []
        for time_s in times_s.tolist():
            cell = floor(time_s / cell_s) - first
            left_s = starts_s[cell] + cell_s - time_s
            if left_s >= cell_s:
                bounds.append(nodes[cell])
            else:
                bounds.append(min(caps[cell], self.back(nodes[cell + 1], left_s, applying, cell)))
        return self.sign * np.array(bounds)

    def back(self, value: float, duration_s: float, applying: Sequence[bytes], cell: int) -> float:
        """The highest value from which the rates that apply in a cell reach another in time."""
        earlier = [
            rule.highest_before(value, rule.allowance(duration_s))
            for rule, flags in zip(self.brakes, applying, strict=True)
            if value < self.top and flags[cell] and not isinstance(rule, Window)
        ]
        return min(earlier, default=inf)

    @property
    def _spare_cells(self) -> int:
        """A tick may be lost where one rate takes over from another, or at the edge of a band."""
        rates = [rule for rule in self.brakes if not isinstance(rule, Window) and rule.allowance(1)]
        return max(0, len(rates) - 1) + sum(int(np.isfinite(rule.band).sum()) for rule in rates)


def _closing_cells(rule: Change, starts_s: Floats, held_s: Floats) -> np.ndarray:
    """For each cell, the first node whose window no longer holds a value that was set in it."""
    if not isinstance(rule, Window):
        return np.empty(0, dtype=np.intp)
    return np.searchsorted(rule.opens_s(starts_s), held_s, "right" if rule.day_zone else "left")


@lru_cache(maxsize=64)
def _reach_s(approach: Approach) -> float:
    """A generous time for the longest way: as if the rules took turns."""
    plant, total_s = approach.plant, 4 * approach.tick_s
    bottom = -plant.max_release_m3s if approach.rising else plant.min_release_m3s
    for rule in approach.brakes:
        start, end = rule.shape([approach.top, bottom]).tolist()
        if not isinstance(rule, Window):
            total_s += (start - end) / rule.allowance(1.0) if rule.allowance(1.0) else 0.0
            continue
        if rule.ratio > 1:
            windows = abs(np.log((abs(start) + 1e-9) / (abs(end) + 1e-9))) / np.log(rule.ratio)
        else:
            windows = (start - end) / rule.most
        total_s += (windows + 2) * (rule.span_s + 3 * approach.tick_s)
    if any(not isinstance(r, Window) and not r.allowance(1.0) for r in approach.brakes):
        return LONGEST_S  # a ban may last a whole season
    return min(LONGEST_S, 1.5 * total_s)


@lru_cache(maxsize=64)
def _backward(
    approach: Approach,
    cell_s: float,
    demands: bytes,
    applying: tuple[bytes, ...],
    closings: tuple[bytes, ...],
) -> tuple[Floats, Floats]:
    """The cap on each cell as a whole, and the highest value at its start."""
    caps = np.frombuffer(demands).copy()
    nodes = np.full(len(caps) + 1, inf)
    windows = [
        (rule, np.frombuffer(flags, bool), np.frombuffer(closing, np.intp), nodes.copy())
        for rule, flags, closing in zip(approach.brakes, applying, closings, strict=True)
        if isinstance(rule, Window)
    ]
    before = lru_cache(maxsize=None)(
        lambda at, low: windows[at][0].highest_before(low, windows[at][0].most)
    )
    for cell in range(int(np.flatnonzero(np.isfinite(caps))[-1]), -1, -1):
        for index, (_, flags, closing, targets) in enumerate(windows):
            lowest = targets[cell + 1 : closing[cell] + 1].min() if flags[cell] else inf
            if lowest < approach.top:
                caps[cell] = min(caps[cell], before(index, lowest))
        nodes[cell] = caps[cell]
        if nodes[cell + 1] < caps[cell]:
            nodes[cell] = min(caps[cell], approach.back(nodes[cell + 1], cell_s, applying, cell))
        for _, flags, _, targets in windows:
            targets[cell] = nodes[cell] if flags[cell] or flags[cell - 1] else inf
    return caps, nodes

"""A reach frozen in its present state: the flow at its end for any plan of releases."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from downramp.controllers.outlook import Releases
from downramp.models.river.course import Course, CourseState
from downramp.models.series import Floats
from downramp.models.shoreline import FlowCurve


@dataclass(frozen=True, eq=False)
class ReachForecast:
    """A `Predictor` of the mean flow in each step, corrected by the gauge.

    Each of the reach's inputs is the sum of its `feeders`, plants by name or reaches above, and
    of its row of `given_m3s`. That has one more row, the lateral inflow, to which aquifers add
    their `exchanges_m3s`.
    """

    course: Course
    state: CourseState
    feeders: tuple[tuple[str | ReachForecast, ...], ...]
    given_m3s: Floats
    now: float
    margin: float = 0.0
    rating: FlowCurve | None = None
    exchanges_m3s: Mapping[str, Floats] = field(default_factory=dict)

    @cached_property
    def middles_s(self) -> Floats:
        return self.state.time_s + self.course.step_s * (np.arange(self.given_m3s.shape[1]) + 0.5)

    @cached_property
    def plants(self) -> frozenset[str]:
        """The plants whose release arrives here."""
        found = (
            {feeder} if isinstance(feeder, str) else feeder.plants
            for feeders in self.feeders
            for feeder in feeders
        )
        return frozenset().union(*found)

    def inflows_m3s(self, releases: Releases) -> Floats:
        inflows = self.given_m3s.copy()
        inflows[-1] += sum(self.exchanges_m3s.values())
        for row, feeders in zip(inflows, self.feeders, strict=False):
            for feeder in feeders:
                row += releases[feeder] if isinstance(feeder, str) else feeder.predict(releases)
        return inflows

    def predict(self, releases: Releases) -> Floats:
        routed, _ = self.course.advance(self.state, self.inflows_m3s(releases))
        return np.maximum(routed + self._offsets_m3s, 0.0)

    def sensitivity(self, releases: Releases) -> dict[str, Floats]:
        """By differences. Releases so far apart that their waves never meet are nudged together."""
        base = self.predict(releases)
        steps = np.arange(len(base))
        apart = int(min(len(base), self._settling_s(releases) / self.course.step_s + 3))
        nudge_m3s, matrices = 1e-4 * max(float(base.max()), 1e-3), {}
        for plant in sorted(self.plants):
            matrices[plant] = np.zeros((len(base), len(base)))
            for first in range(apart):
                nudged = releases[plant] + nudge_m3s * (steps % apart == first)
                change = (self.predict({**releases, plant: nudged}) - base) / nudge_m3s
                later = steps[first:]
                matrices[plant][later, later - (later - first) % apart] = change[first:]
        return matrices

    def _settling_s(self, releases: Releases) -> float:
        above = [
            feeder._settling_s(releases)
            for feeders in self.feeders
            for feeder in feeders
            if not isinstance(feeder, str)
        ]
        lowest = min(self.inflows_m3s(releases)[0].min(), *self.state.reach.stores_m3s)
        return self.course.settling_s(self.state, lowest) + max(above, default=0.0)

    @cached_property
    def _offsets_m3s(self) -> Floats:
        return self.course.offsets_m3s(self.state, self.middles_s)

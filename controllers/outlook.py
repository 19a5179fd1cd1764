"""What the planner is told: the estimated state now, and the forecasts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from downramp.controllers.plan import Plan
from downramp.models.series import DAY_S, Floats, Series
from downramp.models.turbines import UnitState

Releases = Mapping[str, Floats]

BEYOND_S = 5 * DAY_S  # how far past the horizon the forecasts should reach, to value water


class Predictor(Protocol):
    """A model, frozen in its present state, of a place that the releases act on."""

    @property
    def now(self) -> float:
        """The value in the step before the horizon."""

    @property
    def margin(self) -> float:
        """The fraction of a rate limit that the planner holds back for this model's error."""

    def predict(self, releases: Releases) -> Floats:
        """The value in each step of the horizon."""

    def sensitivity(self, releases: Releases) -> Mapping[str, Floats]:
        """For each plant, the matrix ∂value[k]/∂release[j] around these releases."""


@dataclass(frozen=True, eq=False)
class Given:
    """The predictor of values that are taken as they are, whatever the releases."""

    values: Floats
    margin: float = 0.0

    @property
    def now(self) -> float:
        return float(self.values[0])

    def predict(self, releases: Releases) -> Floats:
        return self.values

    def sensitivity(self, releases: Releases) -> dict[str, Floats]:
        return {}


@dataclass(frozen=True, eq=False)
class Outlook:
    """`inflow_m3s` is each reservoir's own inflow, without what plants upstream release.

    `history` holds the past of each place, before `start_s`. `ambient` holds whatever else rules
    may read, past and forecast, such as `pool.low_inflow` or a water temperature. `units` holds
    the states of each plant's units, where they are known. `members` are equally likely other
    outlooks, which differ from this one in their forecasts.
    """

    start_s: float
    step_s: float
    steps: int
    volume_m3: Mapping[str, float]
    release_m3s: Mapping[str, float]
    inflow_m3s: Mapping[str, Series]
    price: Series | None = None
    schedules: Mapping[str, Series] = field(default_factory=dict)
    history: Mapping[str, Series] = field(default_factory=dict)
    ambient: Mapping[str, Series] = field(default_factory=dict)
    predictors: Mapping[str, Predictor] = field(default_factory=dict)
    previous: Plan | None = None
    units: Mapping[str, tuple[UnitState, ...]] = field(default_factory=dict)
    members: tuple[Outlook, ...] = ()
    first_move_m3s: Mapping[str, float] = field(default_factory=dict)  # once agreed with them

    @cached_property
    def edges_s(self) -> Floats:
        return self.start_s + self.step_s * np.arange(self.steps + 1)

    @property
    def times_s(self) -> Floats:
        """The start of each step."""
        return self.edges_s[:-1]

    @cached_property
    def step_inflow_m3s(self) -> Mapping[str, Floats]:
        return {name: inflow.means(self.edges_s) for name, inflow in self.inflow_m3s.items()}

    @cached_property
    def step_price(self) -> Floats | None:
        return None if self.price is None else self.price.means(self.edges_s)

    def before(self, place: str) -> float:
        """A place's value just before the first step: a release, a volume or a model's value."""
        if place in self.predictors:
            return self.predictors[place].now
        return self.release_m3s[place] if place in self.release_m3s else self.volume_m3[place]

    def past(self, place: str) -> Series:
        """A place's history, ending one step before the horizon with its present value.

        As in a plan, a volume stands at the start of the step that it ends.
        """
        last_s = self.start_s - self.step_s
        if not (seen := self.history.get(place)):
            return Series(np.array([last_s]), np.array([self.before(place)]))
        times_s = seen.times_s - self.step_s * (place in self.volume_m3)
        earlier = times_s < last_s
        return Series(
            np.append(times_s[earlier], last_s), np.append(seen.values[earlier], self.before(place))
        )

"""What a rule is, and the values that its three uses take and give."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from downramp.controllers.rules.conditions import ALWAYS, When
from downramp.models.plant import Plant
from downramp.models.series import Floats, Series
from downramp.models.units import compatible, convert

if TYPE_CHECKING:
    from downramp.controllers.planner.program import Program

# Series by name: a plant's release, a reservoir's volume, a place's value, `<reservoir>.inflow`,
# and anything ambient.
Record = Mapping[str, Series]

INSTANT_S = 1e-4  # longer than the rounding of a time, and shorter than any tick


class Priority(IntEnum):
    """When two rules cannot both be kept, the one with the smaller number is."""

    SAFETY = 0
    MINIMUM_FLOW = 1
    RAMP = 2
    DOWNSTREAM = 3  # a ramp rule at a place known only through a model
    BRAKING = 4
    LICENCE = 5


@dataclass(frozen=True)
class Moment:
    """One plant at one tick, as a rule sees it.

    `release_m3s` is where the step starts from, and `elapsed_s` the time that it may spend, never
    more than `tick_s`. `history` is the release before now. Volume and inflow are the whole
    reservoir's, or None if unknown, and `share` is this plant's part of them. `backed` says that
    a fresh plan has checked the target against the places downstream.
    """

    plant: Plant
    time_s: float
    tick_s: float
    elapsed_s: float
    release_m3s: float
    history: Series
    volume_m3: float | None = None
    inflow_m3s: float | None = None
    share: float = 1.0
    ambient: Record = field(default_factory=dict)
    backed: bool = False


@dataclass(frozen=True)
class Bound:
    """The releases that a rule allows in this tick."""

    rule: str
    priority: Priority
    low_m3s: float = -np.inf
    high_m3s: float = np.inf


@dataclass(frozen=True)
class Breach:
    """An unbroken run of samples beyond a limit, with the worst of them."""

    rule: str
    at: str
    start_s: float
    end_s: float
    worst: float
    limit: float
    unit: str


@dataclass(frozen=True, eq=False)
class Verdict:
    """A rule's measure at each sample of a record, against its limit there.

    Where the rule does not apply, the limit is infinite. `ceiling` is false for a minimum.
    `clause` tells apart the verdicts of one name, like "fall in 2 h".
    """

    rule: str
    at: str
    unit: str
    times_s: Floats
    values: Floats
    limits: Floats
    ceiling: bool = True
    tolerance: float = 1e-7
    clause: str = ""

    @property
    def excess(self) -> Floats:
        return self.values - self.limits if self.ceiling else self.limits - self.values

    def since(self, start_s: float) -> Verdict:
        """The verdict on the samples from a time on."""
        first = np.searchsorted(self.times_s, start_s)
        times_s, values, limits = self.times_s[first:], self.values[first:], self.limits[first:]
        return replace(self, times_s=times_s, values=values, limits=limits)

    @property
    def closest(self) -> int | None:
        """The sample furthest beyond its limit, or nearest to it; None if it never applied."""
        excess = self.excess
        return int(np.argmax(excess)) if np.isfinite(excess).any() else None

    @property
    def breaches(self) -> list[Breach]:
        excess = self.excess
        broken = excess > self.tolerance
        if not broken.any():
            return []
        runs = np.flatnonzero(np.diff(broken, prepend=False, append=False)).reshape(-1, 2)
        return [self._breach(a, b, a + int(np.argmax(excess[a:b]))) for a, b in runs]

    def _breach(self, first: int, end: int, worst: int) -> Breach:
        start_s, end_s = self.times_s[[first, end - 1]].tolist()
        value, limit = float(self.values[worst]), float(self.limits[worst])
        return Breach(self.rule, self.at, start_s, end_s, value, limit, self.unit)


@dataclass(frozen=True, kw_only=True)
class Rule(ABC):
    """A limit at a place: a plant, a reservoir, or a reach or well that a model predicts.

    It works in SI units, and speaks to people in the licence's `stated_unit`.
    """

    name: str
    at: str
    priority: Priority
    when: When = ALWAYS
    stated_unit: str = ""

    @abstractmethod
    def constrain(self, program: Program) -> None:
        """Add the rule to the planner's problem."""

    @abstractmethod
    def bounds(self, moment: Moment) -> Iterable[Bound]:
        """What the rule allows now. Asked only of rules at the plant or at its reservoir."""

    @abstractmethod
    def judge(self, record: Record) -> list[Verdict]:
        """Measure a record exactly; empty if it lacks what the rule needs."""

    @abstractmethod
    def describe(self) -> str:
        """The rule in a sentence for an operator."""

    def foresee(self, moment: Moment, rules: Sequence[Rule]) -> Iterable[Bound]:
        """What must hold now if the rule is to be kept later, given the plant's other rules."""
        return ()

    @property
    def clause(self) -> str:
        """A few words that tell this rule from others of its name."""
        return ""

    @property
    def memory_s(self) -> float:
        """How far back the rule looks."""
        return 0.0

    def descent_s(self, flows_m3s: Floats) -> Floats:
        """The time that the rule may demand for each stretch of a long fall through the flows."""
        return np.zeros(len(flows_m3s) - 1)

    @property
    def pause_s(self) -> float:
        """The longest time for which the rule may forbid any fall, at a moment's notice."""
        return 0.0

    @property
    def bans_falls(self) -> bool:
        """Whether the rule forbids any fall for as long as it applies."""
        return False

    def spell(self, value: float, unit: str) -> str:
        """A value with its unit, as the licence would state it."""
        if compatible(unit, self.stated_unit):
            value, unit = convert(float(value), unit, self.stated_unit), self.stated_unit
        return f"{value:.6g} {unit}"

    def verdict(
        self,
        unit: str,
        times_s: Floats,
        values: Floats,
        limits: ArrayLike,
        *,
        ceiling: bool = True,
        tolerance: float = 1e-7,
    ) -> Verdict:
        spread = np.broadcast_to(np.asarray(limits, dtype=float), values.shape)
        return Verdict(
            self.name, self.at, unit, times_s, values, spread, ceiling, tolerance, self.clause
        )

"""What the controllers know of a site. None of it changes from one cycle to the next."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

from downramp.controllers.rules.base import Rule
from downramp.models.plant import Plant
from downramp.models.reservoir import Reservoir

if TYPE_CHECKING:
    from downramp.controllers.planner.program import Program


class Part(Protocol):
    """Anything that adds variables, limits or earnings to the planner's problem."""

    def constrain(self, program: Program) -> None: ...


@dataclass(frozen=True, eq=False)
class System:
    """Reservoirs and plants are listed from upstream to downstream."""

    reservoirs: Mapping[str, Reservoir]
    plants: Mapping[str, Plant]
    rules: tuple[Rule, ...]
    step_s: float
    steps: int
    parts: tuple[Part, ...] = ()

    def outlets(self, reservoir: str) -> list[Plant]:
        """The plants that draw from a reservoir."""
        return [plant for plant in self.plants.values() if plant.reservoir == reservoir]

    def feeders(self, reservoir: str) -> list[Plant]:
        """The plants whose release arrives in a reservoir."""
        return [plant for plant in self.plants.values() if plant.to == reservoir]

    def is_basin(self, reservoir: str) -> bool:
        """Whether it is a retention basin: fed by plants, and drained only by outlets."""
        drained = all(plant.is_outlet for plant in self.outlets(reservoir))
        return drained and bool(self.feeders(reservoir))

    def supplier(self, reservoir: str) -> Plant | None:
        """The one plant that feeds a basin from right above it, and so can keep it supplied."""
        feeders = self.feeders(reservoir)
        if self.is_basin(reservoir) and len(feeders) == 1 and feeders[0].travel_s <= self.step_s:
            return feeders[0]
        return None

    def share(self, plant: Plant) -> float:
        """A plant's part of its reservoir's water, where several draw from one."""
        total = sum(outlet.max_release_m3s for outlet in self.outlets(plant.reservoir))
        return plant.max_release_m3s / total

    def is_remote(self, rule: Rule) -> bool:
        """Whether the rule's place is known only through a model, like a reach or a well."""
        return rule.at not in self.plants and rule.at not in self.reservoirs

    @cached_property
    def guard_rules(self) -> Mapping[str, tuple[Rule, ...]]:
        """For each plant, the rules at it and at its reservoir."""
        return {
            name: tuple(rule for rule in self.rules if rule.at in (name, plant.reservoir))
            for name, plant in self.plants.items()
        }

    @cached_property
    def memory_s(self) -> float:
        """How much of the past the rules and the travel times reach back to."""
        spans = [rule.memory_s for rule in self.rules] + [p.travel_s for p in self.plants.values()]
        return max(spans) + 2 * self.step_s

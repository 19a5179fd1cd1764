"""A lowest or highest value: minimum flow, maximum flow, groundwater head."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from downramp.controllers.rules.base import Bound, Moment, Record, Rule, Verdict

if TYPE_CHECKING:
    from downramp.controllers.planner.program import Program


@dataclass(frozen=True, kw_only=True)
class Band(Rule):
    """The value at a place stays at or below the limit, or at or above it if not a `ceiling`."""

    limit: float
    ceiling: bool
    quantity: str = "flow"
    unit: str = "m³/s"

    def constrain(self, program: Program) -> None:
        beyond = program.place(self.at) - self.limit
        program.limit(beyond if self.ceiling else -beyond, self.priority, program.scale(self.at))

    def bounds(self, moment: Moment) -> Iterable[Bound]:
        if self.ceiling:
            yield Bound(self.name, self.priority, high_m3s=self.limit)
        else:
            yield Bound(self.name, self.priority, low_m3s=self.limit)

    def judge(self, record: Record) -> list[Verdict]:
        if self.at not in record:
            return []
        seen = record[self.at]
        return [
            self.verdict(self.unit, seen.times_s, seen.values, self.limit, ceiling=self.ceiling)
        ]

    def describe(self) -> str:
        side = "at most" if self.ceiling else "at least"
        return f"The {self.quantity} at {self.at} is {side} {self.limit:g} {self.unit}."

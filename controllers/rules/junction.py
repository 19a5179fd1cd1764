"""A junction's balance: its offtakes take no more than arrives, and leave its minimum flow."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from downramp.controllers.rules.base import Bound, Moment, Priority, Record, Rule, Verdict

if TYPE_CHECKING:
    from downramp.controllers.planner.program import Program


@dataclass(frozen=True, kw_only=True)
class PassingFlow(Rule):
    """The guard holds the offtakes to it. The planner also releases for it from upstream."""

    least_m3s: float

    def constrain(self, program: Program) -> None:
        from downramp.controllers.planner.reservoirs import passing_m3s

        flows, scale = passing_m3s(program, self.at)
        for flow in flows:
            program.limit(self.least_m3s - flow, self.priority, scale)
        if program.variant.elastic:
            program.limit(-flows[0], Priority.SAFETY, scale)

    def bounds(self, moment: Moment) -> Iterable[Bound]:
        if moment.inflow_m3s is not None:
            yield Bound(self.name, Priority.SAFETY, high_m3s=moment.inflow_m3s)
            yield Bound(self.name, self.priority, high_m3s=moment.inflow_m3s - self.least_m3s)

    def judge(self, record: Record) -> list[Verdict]:
        if (seen := record.get(self.at)) is None:
            return []
        least_m3s, noise_m3s = self.least_m3s, 1e-6 * max(1.0, float(seen.values.max()))
        return [
            self.verdict(
                "m³/s", seen.times_s, seen.values, least_m3s, ceiling=False, tolerance=noise_m3s
            )
        ]

    def describe(self) -> str:
        if self.least_m3s:
            return f"At least {self.least_m3s:g} m³/s flow on from {self.at}."
        return f"No more is taken at {self.at} than arrives there."

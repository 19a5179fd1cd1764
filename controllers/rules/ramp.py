"""A limit on how fast something falls that moves with the flow: above all, the shoreline."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from downramp.controllers.rules.base import Bound, Moment, Record, Rule, Verdict
from downramp.controllers.rules.linearise import bracket, fall_cuts
from downramp.models.series import HOUR_S, Floats
from downramp.models.shoreline import FlowCurve

if TYPE_CHECKING:
    from downramp.controllers.planner.program import Case, Program

SOLVER_MARGIN = 1e-5  # of the allowance: room for the solver's own tolerance


@dataclass(frozen=True, kw_only=True)
class Ramp(Rule):
    """curve(q(t₁)) − curve(q(t₂)) ≤ max_per_h · (t₂ − t₁), for all t₁ < t₂.

    With the shoreline curve, this is the HRR limit of Le Coarer et al. (2023). `credit` multiplies
    the limit for a release whose effect downstream a fresh plan has checked.
    """

    curve: FlowCurve
    max_per_h: float
    quantity: str = "shoreline"
    unit: str = "m"
    credit: float = 1.0

    def constrain(self, program: Program) -> None:
        flow, earlier = program.place(self.at), program.earlier(self.at)
        scale = program.scale(self.at)
        allowance = self.credit * self.max_per_h * program.step_s / HOUR_S
        if program.rough and (plant := program.system.plants.get(self.at)):
            cuts = fall_cuts(self.curve, allowance, plant.min_release_m3s, plant.max_release_m3s)
            for slope, offset in zip(*cuts, strict=True):
                largest = slope * earlier[1:] + offset
                program.limit(earlier[1:] - flow[1:] - largest, self.priority, scale)
            (lowest,) = program.data(lambda case: self._lowest(case, allowance))
            program.limit(lowest - flow[0], self.priority, scale)
            return

        def before(case: Case) -> tuple[Floats, Floats]:
            slopes, offsets = bracket(self.curve, case.earlier(self.at), above=True)
            # The first step starts from a known flow, so its lines are one exact constant.
            slopes[:, 0], offsets[:, 0] = 0.0, self.curve(case.outlook.before(self.at))
            return slopes, offsets - allowance * (1 - SOLVER_MARGIN - case.margin(self.at))

        def after(case: Case) -> tuple[Floats, Floats]:
            return bracket(self.curve, case.anchor(self.at), above=False)

        size = scale * float(np.mean(self.curve.slopes))
        least = program.highest(program.lines(before, earlier), size)
        reached = program.lines(after, flow)
        program.limit(program.rows(least, reached.shape[0]) - reached, self.priority, size)

    def _lowest(self, case: Case, allowance: float) -> float:
        return max(0.0, self._floor(case.outlook.before(self.at), allowance))

    def _floor(self, flow_m3s: float, allowance: float) -> float:
        return min(flow_m3s, float(self.curve.lowest_flow(self.curve(flow_m3s) - allowance)))

    def bounds(self, moment: Moment) -> Iterable[Bound]:
        rate = self.max_per_h * (self.credit if moment.backed else 1.0)
        lowest_m3s = self._floor(moment.release_m3s, rate * moment.elapsed_s / HOUR_S)
        yield Bound(self.name, self.priority, low_m3s=lowest_m3s)

    def judge(self, record: Record) -> list[Verdict]:
        if self.at not in record:
            return []
        seen, limit = record[self.at], self.credit * self.max_per_h
        rates = -np.diff(self.curve(seen.values)) / np.diff(seen.times_s) * HOUR_S
        tolerance = 1e-6 * limit + 1e-9
        return [self.verdict(f"{self.unit}/h", seen.times_s[1:], rates, limit, tolerance=tolerance)]

    def describe(self) -> str:
        verb = "retreats" if self.quantity == "shoreline" else "falls"
        return (
            f"The {self.quantity} at {self.at} {verb} by at most {self.max_per_h:g} {self.unit}/h."
        )

    def descent_s(self, flows_m3s: Floats) -> Floats:
        return np.diff(self.curve(flows_m3s)) / self.max_per_h * HOUR_S

    def as_fixed_ramp(self, low_m3s: float, high_m3s: float) -> Ramp:
        """The fastest ramp in m³/s per hour that keeps this rule at every flow in the range."""
        knots = np.array(self.curve.flows_m3s)
        flows = np.append(knots[(knots > low_m3s) & (knots < high_m3s)], high_m3s)
        steepest = float(self.curve.slope(flows).max())
        return replace(self, curve=FlowCurve((0.0, 1.0), (0.0, steepest))) if steepest else self

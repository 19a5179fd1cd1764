"""Braking takes water: a high release commits the reservoir to a long way down."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from downramp.controllers.rules.base import Bound, Moment, Priority, Record, Rule, Verdict
from downramp.models.plant import Plant
from downramp.models.reservoir import Reservoir
from downramp.models.series import HOUR_S, Floats

if TYPE_CHECKING:
    from downramp.controllers.planner.program import Case, Program

CELLS = 40
CHORDS = 5


@dataclass(frozen=True, kw_only=True, eq=False)
class Braking(Rule):
    """The reservoir always holds the water for a legal ramp-down at low inflow.

    `cells_s[i]` is the time that the ramp rules demand from `flows_m3s[i + 1]` down to
    `flows_m3s[i]`, after a pause of up to `wait_s` at the top.
    """

    reservoir: Reservoir
    share: float
    flows_m3s: Floats
    cells_s: Floats
    wait_s: float

    @classmethod
    def of(
        cls, plant: Plant, reservoir: Reservoir, share: float, rules: Sequence[Rule]
    ) -> Braking | None:
        """The rule for a plant, or None if nothing slows its fall."""
        flows = np.linspace(plant.min_release_m3s, plant.max_release_m3s, CELLS + 1)
        own = [rule for rule in rules if rule.at == plant.name]
        cells_s = np.max([np.zeros(CELLS), *(rule.descent_s(flows) for rule in own)], axis=0)
        wait_s = max((rule.pause_s for rule in own), default=0.0)
        if flows[0] == flows[-1] or not (cells_s.any() or wait_s):
            return None
        return cls(
            name=f"{plant.name}.braking",
            at=plant.name,
            priority=Priority.BRAKING,
            reservoir=reservoir,
            share=share,
            flows_m3s=flows,
            cells_s=cells_s,
            wait_s=wait_s,
        )

    @property
    def _low_inflow(self) -> str:
        return f"{self.reservoir.name}.low_inflow"

    def needed_m3(self, low_inflow_m3s: Floats) -> Floats:
        """The storage to brake from each of `flows_m3s` (columns) at each inflow (rows)."""
        drawn = np.maximum(self.flows_m3s / self.share - low_inflow_m3s[:, None], 0.0)
        needed = drawn * self.wait_s
        needed[:, 1:] += np.cumsum((drawn[:, 1:] + drawn[:, :-1]) / 2 * self.cells_s, axis=1)
        return needed

    def constrain(self, program: Program) -> None:
        # A release cannot fall far within an hour, so past the first one an hourly check will do.
        every = max(1, int(HOUR_S // program.step_s))
        steps = np.union1d(np.arange(program.steps)[:every], np.arange(program.steps)[::-every])
        release, volume = program.place(self.at)[steps], program.place(self.reservoir.name)[steps]
        needed = program.lines(lambda case: self._chords(case, steps), release)
        spare = program.rows(volume - self.reservoir.min_m3, CHORDS)
        program.limit(needed - spare, self.priority, program.scale(self.reservoir.name))

    def _chords(self, case: Case, steps: np.ndarray) -> tuple[Floats, Floats]:
        """Lines whose maximum lies on or above the need, for each checked step."""
        low_inflow = case.outlook.ambient[self._low_inflow].held(case.outlook.times_s[steps])
        needed, flows, width = self.needed_m3(low_inflow), self.flows_m3s, CELLS // CHORDS
        slopes = np.diff(needed[:, ::width]).T / (flows[width] - flows[0])
        offsets = [
            np.max(needed[:, span] - np.outer(slope, flows[span]), axis=1)
            for index, slope in enumerate(slopes)
            for span in [slice(index * width, (index + 1) * width + 1)]
        ]
        return slopes, np.array(offsets)

    def bounds(self, moment: Moment) -> Iterable[Bound]:
        if moment.volume_m3 is None:
            return
        inflow_m3s = moment.inflow_m3s or 0.0
        forecast = moment.ambient.get(self._low_inflow)
        low_m3s = np.nan_to_num(forecast.held([moment.time_s])) if forecast else np.zeros(1)
        this_tick_m3 = (self.flows_m3s / self.share - inflow_m3s) * moment.tick_s
        needed_m3 = self.needed_m3(np.minimum(low_m3s, inflow_m3s))[0] + this_tick_m3
        spare_m3 = moment.volume_m3 - self.reservoir.min_m3
        highest_m3s = float(np.interp(spare_m3, needed_m3, self.flows_m3s, right=np.inf))
        # Passing the inflow draws on nothing, so it is always allowed.
        yield Bound(self.name, self.priority, high_m3s=max(highest_m3s, self.share * inflow_m3s))

    def judge(self, record: Record) -> list[Verdict]:
        """Only the state in which a record ends is judged: what came before did not run dry."""
        if not {self.at, self.reservoir.name, self._low_inflow} <= record.keys():
            return []
        end_s = record[self.at].times_s[-1:]
        needed = self.needed_m3(record[self._low_inflow].held(end_s))[0]
        needed_m3 = np.interp(record[self.at].values[-1:], self.flows_m3s, needed)
        spare_m3 = np.maximum(record[self.reservoir.name].values[-1:] - self.reservoir.min_m3, 0)
        return [self.verdict("m³", end_s, needed_m3, spare_m3, tolerance=1e-4 * needed[-1] + 1)]

    def describe(self) -> str:
        hours = (self.cells_s.sum() + self.wait_s) / HOUR_S
        return (
            f"{self.reservoir.name} keeps the water for a legal ramp-down of {self.at} at low "
            f"inflow, which takes {hours:.1f} h from {self.flows_m3s[-1]:g} to "
            f"{self.flows_m3s[0]:g} m³/s."
        )

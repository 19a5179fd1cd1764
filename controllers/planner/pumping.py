"""Heads under well fields in the planner's problem. Away from a river they are exactly linear."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.linalg import toeplitz

from downramp.controllers.planner.program import Case, Program
from downramp.models.groundwater.aquifer import Aquifer
from downramp.models.series import Floats

LEAST_SCALE_M = 0.1


@dataclass(frozen=True)
class PumpedHeads:
    """`pumps` gives each plant's input, and that input's value for 1 m³/s.

    The planner could linearise these places like any other. It would then take their responses for
    data that change, which makes a large problem several times slower to build.
    """

    name: str
    model: Aquifer
    pumps: Mapping[str, tuple[str, float]]

    def constrain(self, program: Program) -> None:
        wanted = {rule.at for rule in program.system.rules if rule.name in program.variant.awake}
        responses = [
            scale * self.model.impulse_response(source, program.step_s, program.steps)
            for source, scale in self.pumps.values()
        ]
        for index, output in enumerate(self.model.outputs):
            if (place := f"{self.name}.{output.name}") in wanted:
                blocks = [toeplitz(each[:, index], np.zeros(program.steps)) for each in responses]
                self._define(program, place, output.reference, np.hstack(blocks))

    def _define(self, program: Program, place: str, rest_m: float, response: Floats) -> None:
        def unpumped_m(case: Case) -> Floats:
            return case.anchor(place) - response @ np.hstack([case.releases[p] for p in self.pumps])

        largest_m3s = np.repeat([program.scale(plant) for plant in self.pumps], program.steps)
        scale_m = max(LEAST_SCALE_M, float(abs(response[-1]) @ largest_m3s))
        shares = cp.hstack([program.releases[plant] for plant in self.pumps])
        head_m = rest_m + program.variable(scale_m)
        lowered = sparse.csr_array(response * largest_m3s / scale_m) @ shares
        program.require((head_m - program.data(unpumped_m)[0]) / scale_m == lowered)
        program.define(place, head_m, scale_m)

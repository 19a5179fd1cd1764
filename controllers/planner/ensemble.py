"""One first move for all members of an ensemble, each of which then goes its own way.

This is the two-stage stochastic program in its extensive form (Birge and Louveaux 2011, 3.1).
Each member's matrices come from the same compiled program and are joined as numbers, so the work
grows only in proportion to the number of members.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from downramp.controllers.outlook import Releases
from downramp.controllers.planner.formulation import Programs
from downramp.controllers.planner.linear import joined
from downramp.controllers.planner.program import Case, Variant
from downramp.controllers.planner.solvers import optimum


def solve_together(
    programs: Programs, cases: Sequence[Case], variant: Variant, time_limit_s: float
) -> list[Releases] | None:
    """Each case's releases, for the best mean outcome with the same first step in all."""
    linears, firsts = [], []
    for case in cases:
        program = programs.loaded(case, variant)
        if program.compiled is None:
            return None
        linears.append(program.compiled.linear())
        firsts.append(program.compiled.firsts(list(program.releases.values())))
    money = np.array([case.money for case in cases])
    # Penalties are in each member's own unit too, and no member's limits may count for nothing.
    whole = joined(linears, np.maximum(money / money.mean(), 1e-3), firsts)
    if (found := optimum(whole, time_limit_s, feasible=variant.elastic)) is None:
        return None
    parts = np.split(found[0], np.cumsum([len(each.cost) for each in linears[:-1]]))
    plants, steps = cases[0].system.plants.values(), cases[0].outlook.steps
    return [
        {
            plant.name: plant.max_release_m3s * x[first : first + steps]
            for plant, first in zip(plants, starts, strict=True)
        }
        for x, starts in zip(parts, firsts, strict=True)
    ]


def spread(cases: Sequence[Case], count: int) -> list[Case]:
    """At most `count` members, taken evenly from the driest to the wettest."""

    def water(case: Case) -> float:
        return float(sum(flow.sum() for flow in case.outlook.step_inflow_m3s.values()))

    ranked = sorted(cases, key=water)
    chosen = np.linspace(0, len(cases) - 1, min(count, len(cases))).round().astype(int)
    return [ranked[index] for index in chosen]


def anchored(cases: Sequence[Case], releases: Sequence[Releases]) -> list[Case]:
    return [replace(case, releases=each) for case, each in zip(cases, releases, strict=True)]

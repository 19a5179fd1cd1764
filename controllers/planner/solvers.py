"""Solving a program, with a second and a third solver for the day the first one fails."""

import warnings
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from downramp.controllers.planner.program import Program
from downramp.models.series import Floats

SOLVERS: dict[str, dict[str, Any]] = {
    "PIQP": {"max_iter": 80},
    "HIGHS": {},
    "CLARABEL": {},
}
TIME_LIMIT_OPTION = {"HIGHS": "time_limit", "CLARABEL": "time_limit"}


@dataclass(frozen=True, eq=False)
class Solution:
    release_m3s: dict[str, Floats]
    turbine_m3s: dict[str, Floats]
    reported: dict[str, Floats]
    objective: float
    solver: str


def solve(program: Program, time_limit_s: float) -> Solution | None:
    """None if the program is infeasible or no solver copes.

    A strict program gets one try, because its elastic twin is the better second opinion.
    """
    names = ["HIGHS"] if program.problem.is_mixed_integer() else list(SOLVERS)
    for name in names if program.variant.elastic else names[:1]:
        options = dict(SOLVERS[name])
        if name in TIME_LIMIT_OPTION:
            options[TIME_LIMIT_OPTION[name]] = time_limit_s
        try:
            with warnings.catch_warnings(action="ignore"):
                program.problem.solve(solver=name, warm_start=False, **options)
        except (cp.SolverError, ValueError):
            continue
        if program.problem.status == cp.OPTIMAL:
            return _read(program, name)
    return None


def _read(program: Program, solver: str) -> Solution:
    plants = program.system.plants
    return Solution(
        {name: np.array(program.place(name).value) for name in plants},
        {name: np.array(program.turbine[name].value) for name in plants},
        {name: np.array(expression.value) for name, expression in program.reported.items()},
        float(program.problem.value),
        solver,
    )

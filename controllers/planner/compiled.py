"""cvxpy's map from a problem's parameters to its matrices, applied without cvxpy's overhead."""

from __future__ import annotations

import warnings
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from downramp.controllers.planner.linear import Indices, Linear
from downramp.models.series import Floats


class Compiled:
    """Every number of a linear program is an affine function of its parameters.

    cvxpy states that as a matrix with one row for each place in [M | b], column by column, where
    M·x + b is zero in the first rows and at least zero in the others.
    """

    def __init__(self, stuffed: Any, variables: dict[cp.Variable, int]) -> None:
        width, height = stuffed.x.size, stuffed.constr_size
        tensor = sparse.coo_array(stuffed.A)
        places, order = np.unique(tensor.row.astype(np.int64), return_inverse=True)
        numbers = sparse.csr_array(
            (tensor.data, (order, tensor.col)), (len(places), tensor.shape[1])
        )
        columns, rows = np.divmod(places, height)
        count = int(np.searchsorted(columns, width))
        self._to_entries, self._to_rhs = -numbers[:count], numbers[count:]
        self._rows, self._columns, self._rhs_rows = rows[:count], columns[:count], rows[count:]
        self._to_cost = sparse.csr_array(stuffed.q)[:width]
        self._equal = np.arange(height) < stuffed.cone_dims.zero
        self._lower, self._upper = (
            np.full(width, default) if bounds is None else bounds
            for bounds, default in ((stuffed.lower_bounds, -np.inf), (stuffed.upper_bounds, np.inf))
        )
        self._parameters = sorted(stuffed.parameters, key=lambda p: stuffed.param_id_to_col[p.id])
        self._variables = variables

    @classmethod
    def of(cls, problem: cp.Problem) -> Compiled | None:
        """None unless the problem is a linear program that is affine in its parameters."""
        if problem.is_mixed_integer() or not problem.is_lp() or not problem.is_dpp():
            return None
        # For a solver that could take a quadratic cost, cvxpy would fill a huge dense array.
        with warnings.catch_warnings(action="ignore"):
            data, chain, _ = problem.get_problem_data(cp.SCIPY, canon_backend=_backend(problem))
        stuffed, renamed = data[cp.settings.PARAM_PROB], chain.compose_var_id_map()
        first = stuffed.var_id_to_col
        return cls(stuffed, {v: first[renamed.get(v.id, [v.id])[0]] for v in problem.variables()})

    def linear(self) -> Linear:
        """The program for the parameters' present values."""
        values = np.concatenate([*(np.ravel(p.value, order="F") for p in self._parameters), [1.0]])
        rhs = np.zeros(len(self._equal))
        rhs[self._rhs_rows] = self._to_rhs @ values
        return Linear(
            self._to_cost @ values,
            self._lower,
            self._upper,
            self._rows,
            self._columns,
            self._to_entries @ values,
            rhs,
            self._equal,
        )

    def firsts(self, variables: list[cp.Variable]) -> Indices:
        """Where each variable's first entry stands in x."""
        return np.array([self._variables[variable] for variable in variables])

    def store(self, x: Floats) -> None:
        """Give the variables their values, so that any expression can be read."""
        for variable, first in self._variables.items():
            variable.save_value(x[first : first + variable.size].reshape(variable.shape, order="F"))


def _backend(problem: cp.Problem) -> str:
    """COO is the quicker with much data, and CPP with the many small terms of a network."""
    numbers = sum(parameter.size for parameter in problem.parameters())
    network = numbers < 100 * len(problem.constraints) and len(problem.constraints) > 150
    return "CPP" if network and problem._supports_cpp() else "COO"

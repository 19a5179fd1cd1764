"""Scores of a simulation against a record. Pairs with a missing side are left out."""

import numpy as np

from downramp.models.series import Floats


def nse(observed: Floats, simulated: Floats) -> float:
    """Nash-Sutcliffe efficiency: 1 is perfect, 0 is no better than the mean."""
    observed, simulated = _pairs(observed, simulated)
    spread = float(np.var(observed)) if len(observed) else 0.0
    return 1.0 - rmse(observed, simulated) ** 2 / spread if spread > 0 else float("nan")


def rmse(observed: Floats, simulated: Floats) -> float:
    """Root mean square error, in the unit of the record."""
    observed, simulated = _pairs(observed, simulated)
    return float(np.sqrt(np.mean((observed - simulated) ** 2))) if len(observed) else float("nan")


def _pairs(observed: Floats, simulated: Floats) -> tuple[Floats, Floats]:
    both = np.isfinite(observed) & np.isfinite(simulated)
    return observed[both], simulated[both]

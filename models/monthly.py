"""A quantity that follows the calendar, such as a demand or a rate of evaporation."""

from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike

from downramp.models.series import Floats, Series


@dataclass(frozen=True)
class Monthly:
    """One value for the whole year, or twelve from January on."""

    values: tuple[float, ...]
    zone: ZoneInfo

    def means(self, edges_s: ArrayLike) -> Floats:
        """The mean between consecutive edges."""
        edges = np.asarray(edges_s, dtype=float)
        if len(self.values) == 1:
            return np.full(len(edges) - 1, self.values[0])
        first, last = (datetime.fromtimestamp(edge, self.zone) for edge in edges[[0, -1]])
        counts = range(12 * first.year + first.month - 1, 12 * last.year + last.month)
        starts_s = [datetime(n // 12, n % 12 + 1, 1, tzinfo=self.zone).timestamp() for n in counts]
        return Series(np.array(starts_s), np.take(self.values, counts, mode="wrap")).means(edges)

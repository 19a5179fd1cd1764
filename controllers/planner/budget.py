"""The time that one plan may take."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


class Budget:
    """PIQP cannot be interrupted, so no solve begins that is not expected to end in time."""

    def __init__(self, clock: Callable[[], float], limit_s: float) -> None:
        self._clock, self._deadline_s = clock, clock() + limit_s
        self._solve_s = 0.0
        self.spent = False  # something was left out for lack of time

    @property
    def left_s(self) -> float:
        return max(0.0, self._deadline_s - self._clock())

    def affordable(self, wanted: int, solves_each: int = 1) -> int:
        """How many of the wanted jobs there is time for, going by the last solve."""
        count = min(wanted, int(self.left_s / max(self._solve_s * solves_each, 1e-6)))
        self.spent |= count < wanted
        return count

    @contextmanager
    def solving(self) -> Iterator[None]:
        began_s = self._clock()
        yield
        self._solve_s = self._clock() - began_s

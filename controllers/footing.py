"""Where the guard's next step starts from: the measured release, or its own last setpoint.

A meter lags and is a little off, so while the plant follows, the last setpoint is the better
knowledge of the release. The measurement decides whether the plant does follow.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from downramp.models.series import Floats, Series

FAR = 5.0  # tolerances: a gap this wide is no meter's error
MOST_CHASES = 2


class Stance(StrEnum):
    FOLLOWING = "following"
    STARTING = "starting"  # nothing is known to have been commanded lately
    LAGGING = "lagging"  # the plant is off its setpoint, so that may not move further away
    MOVED = "moved"  # the plant is somewhere else, and the guard starts again from there
    TRIPPED = "tripped"  # the release fell by itself, and the guard goes along


@dataclass(frozen=True)
class Following:
    """How closely a plant is expected to follow: within a tolerance, after a response time."""

    tolerance: float
    floor_m3s: float
    response_s: float
    trip_hold_s: float

    def tolerance_m3s(self, flow_m3s: float) -> float:
        return max(self.floor_m3s, self.tolerance * flow_m3s)


@dataclass(frozen=True)
class Measurement:
    """`stamp_s` tells one reading from another. `time_s` is on the clock of the setpoints."""

    stamp_s: float
    time_s: float
    release_m3s: float


@dataclass(frozen=True)
class Footing:
    """The finding of one tick, and the memory for the next.

    `trusted_m3s` is the last measurement that was believed, taken at `trusted_s`. A trip began at
    `since_s`. While a measurement is `doubted`, nothing is commanded and the rest stays as it was.
    `chases` counts the moves in a row that looked like a meter's bias, negative for those down.
    """

    stance: Stance
    release_m3s: float
    trusted_m3s: float
    since_s: float = 0.0
    trusted_s: float = 0.0
    doubted: Measurement | None = None
    chases: int = 0
    chased_s: float = 0.0

    @property
    def astray(self) -> bool:
        """Whether the meter can no longer be trusted."""
        return abs(self.chases) > MOST_CHASES

    @property
    def anew(self) -> bool:
        """Whether the step did not simply go on from the last setpoint."""
        return self.stance in (Stance.STARTING, Stance.MOVED)

    @staticmethod
    def on(measured: Measurement, stance: Stance = Stance.STARTING) -> Footing:
        flow_m3s, time_s = measured.release_m3s, measured.time_s
        return Footing(stance, flow_m3s, flow_m3s, time_s, time_s)


def find_footing(
    expected: Following,
    last: Footing | None,
    setpoints: Series,
    measured: Measurement,
    *,
    lost_from_m3s: float | None,
) -> Footing:
    """Compare a measurement with the setpoints that may explain it.

    If the last setpoint may not have reached the gateway, `lost_from_m3s` is where it stepped from.
    """
    fresh, measured_m3s = Footing.on(measured), measured.release_m3s
    if last and last.doubted and last.doubted.stamp_s == measured.stamp_s:
        return last
    under_way = last is not None and last.release_m3s == lost_from_m3s
    last, tolerance = last or fresh, expected.tolerance_m3s(measured_m3s)
    commanded = float(setpoints.values[-1]) if setpoints else last.release_m3s
    if last.stance is Stance.TRIPPED and measured.time_s < last.since_s + expected.trip_hold_s:
        return _after_a_trip(last, measured, commanded, tolerance)
    if not setpoints:
        return fresh

    recent = _since(setpoints, measured.time_s - expected.response_s)
    gap = measured_m3s - float(np.clip(measured_m3s, recent.min(), recent.max()))
    if measured.time_s < setpoints.times_s[0]:  # it tells of a time before any of them
        gap = 0.0
    jump = measured_m3s - last.trusted_m3s
    # A meter that reads high also jumps after a rise of our own; going along would never end.
    raised = commanded > _since(setpoints, last.trusted_s - expected.response_s)[0]
    if (min(gap, jump) > tolerance and not raised) or abs(gap) > FAR * tolerance:
        if abs(jump) <= tolerance or jump * gap <= 0:
            return replace(fresh, stance=Stance.MOVED)
        stance = Stance.TRIPPED if jump < 0 else Stance.MOVED
        return _if_confirmed(last, measured, replace(fresh, stance=stance))
    if lost_from_m3s is None:
        stance = Stance.LAGGING if abs(gap) > tolerance else Stance.FOLLOWING
        return replace(fresh, stance=stance, release_m3s=commanded)
    # The last setpoint may or may not be acted on; a fall from the higher of the two is safe.
    # Going by the meter tick after tick would add up its bias, and an old reading cannot tell.
    later_s, higher_m3s = measured.time_s - setpoints.times_s[-1], max(lost_from_m3s, commanded)
    if later_s < (expected.response_s if under_way else -expected.response_s):
        between = commanded <= measured_m3s <= higher_m3s
        return fresh if between else replace(fresh, release_m3s=higher_m3s)
    if abs(gap) > tolerance:
        return fresh
    return replace(fresh, release_m3s=max(measured_m3s, commanded))


def count_chases(
    expected: Following, last: Footing | None, new: Footing, measured: Measurement
) -> Footing:
    """Notice a meter that is far off, before going along with it drags the release away.

    Such a meter stands still while nothing is commanded, and jumps the same way each time that the
    guard starts again from it. One reading that agrees with a settled setpoint clears it.
    """
    if last is None or new.doubted:
        return new
    tolerance = expected.tolerance_m3s(measured.release_m3s)
    jump = new.trusted_m3s - last.trusted_m3s
    if last.doubted and abs(jump) > tolerance and new.stance is not Stance.FOLLOWING:
        way, stood = (
            int(np.sign(jump)),
            abs(new.trusted_m3s - last.doubted.release_m3s) <= tolerance,
        )
        chases = last.chases + way if stood and last.chases * way > 0 else way
        return replace(new, chases=chases, chased_s=measured.time_s)
    settled = measured.time_s > last.chased_s + expected.response_s
    return replace(new, chases=0 if settled else last.chases, chased_s=last.chased_s)


def _after_a_trip(
    last: Footing, measured: Measurement, commanded_m3s: float, tolerance_m3s: float
) -> Footing:
    """Stay where it fell, unless it falls on by more than a meter errs, or is restarted by hand."""
    if measured.release_m3s < last.release_m3s - FAR * tolerance_m3s:
        return _if_confirmed(last, measured, Footing.on(measured, Stance.TRIPPED))
    if measured.release_m3s > max(last.release_m3s, commanded_m3s) + tolerance_m3s:
        return _if_confirmed(last, measured, Footing.on(measured))
    return replace(last, doubted=None)


def _since(setpoints: Series, time_s: float) -> Floats:
    """The setpoint in force at a time, and those after it."""
    return setpoints.values[max(np.searchsorted(setpoints.times_s, time_s, side="right") - 1, 0) :]


def _if_confirmed(last: Footing, measured: Measurement, new: Footing) -> Footing:
    """Believe a sudden departure only when a second reading departs the same way."""
    first, trusted_m3s = last.doubted, last.trusted_m3s
    if first and (first.release_m3s > trusted_m3s) == (measured.release_m3s > trusted_m3s):
        return new
    return replace(last, doubted=measured)


def temper(footing: Footing, target_m3s: float) -> float:
    """The target, held back where the plant's behaviour calls for it."""
    if footing.stance is Stance.TRIPPED:
        return footing.release_m3s
    if footing.stance is Stance.LAGGING and footing.trusted_m3s > footing.release_m3s:
        return max(target_m3s, footing.release_m3s)
    if footing.stance is Stance.STARTING and footing.trusted_m3s < footing.release_m3s:
        return min(target_m3s, footing.release_m3s)  # or rises that were lost would add up
    return target_m3s

"""Where the guard's next step starts from: the measured release, or its own last setpoint.

A meter lags and is a little off, so while the plant follows, the last setpoint is the better
knowledge of the release. The measurement decides whether the plant does follow.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from downramp.models.series import Series

FAR = 5.0  # tolerances: a gap this wide is no meter's error


class Stance(StrEnum):
    FOLLOWING = "following"
    STARTING = "starting"  # nothing is known to have been commanded lately
    LAGGING = "lagging"  # the plant is off its setpoint, so that may not move further away
    DOUBTFUL = "doubtful"  # one reading is far off; nothing is commanded until the next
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
class Footing:
    """The finding of one tick, and the memory for the next.

    `trusted_m3s` is the last measurement that was believed. `since_s` is when the stance began:
    the doubted reading's time, or the trip's.
    """

    stance: Stance
    release_m3s: float
    trusted_m3s: float
    since_s: float = 0.0


def find_footing(
    expected: Following,
    last: Footing | None,
    setpoints: Series,
    measured_s: float,
    measured_m3s: float,
    *,
    delivered: bool,
) -> Footing:
    """Compare a measurement with the setpoints that may explain it.

    `delivered` says that the last setpoint is known to have reached the gateway.
    """
    fresh = Footing(Stance.STARTING, measured_m3s, measured_m3s)
    if not len(setpoints):
        return fresh
    last, commanded = last or fresh, float(setpoints.values[-1])
    tolerance = expected.tolerance_m3s(measured_m3s)
    if last.stance is Stance.TRIPPED and measured_s < last.since_s + expected.trip_hold_s:
        if measured_m3s < last.release_m3s - tolerance:
            return replace(last, release_m3s=measured_m3s, trusted_m3s=measured_m3s)
        return fresh if measured_m3s > max(last.release_m3s, commanded) + tolerance else last

    first = np.searchsorted(setpoints.times_s, measured_s - expected.response_s, side="right") - 1
    recent = setpoints.values[max(first, 0) :]
    gap = measured_m3s - float(np.clip(measured_m3s, recent.min(), recent.max()))
    jump = measured_m3s - last.trusted_m3s
    pushed_up = min(gap, jump) > tolerance and commanded <= recent[0]
    if pushed_up or abs(gap) > FAR * tolerance:
        sudden = abs(jump) > tolerance and jump * gap > 0
        return _far_off(last, measured_s, measured_m3s, sudden=sudden)
    if not delivered and abs(gap) > tolerance:
        return fresh
    if not delivered:
        # The last setpoint may or may not be acted on; a fall from the higher of the two is safe.
        return replace(fresh, release_m3s=max(measured_m3s, commanded))
    stance = Stance.LAGGING if abs(gap) > tolerance else Stance.FOLLOWING
    return Footing(stance, commanded, measured_m3s)


def _far_off(last: Footing, measured_s: float, measured_m3s: float, *, sudden: bool) -> Footing:
    """Believe a sudden departure only when a second reading confirms it."""
    confirmed = last.stance is Stance.DOUBTFUL and measured_s != last.since_s
    if sudden and not confirmed:
        return Footing(Stance.DOUBTFUL, last.release_m3s, last.trusted_m3s, measured_s)
    stance = Stance.TRIPPED if sudden and measured_m3s < last.trusted_m3s else Stance.MOVED
    return Footing(stance, measured_m3s, measured_m3s, measured_s)


def temper(footing: Footing, target_m3s: float) -> float:
    """The target, held back where the plant's behaviour calls for it."""
    if footing.stance is Stance.TRIPPED:
        return footing.release_m3s
    if footing.stance is Stance.LAGGING and footing.trusted_m3s > footing.release_m3s:
        return max(target_m3s, footing.release_m3s)
    return target_m3s

"""The choice among outlets at different depths. Shares are of the release, and sum to 1."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from downramp.models.series import Floats

WORTH_C = 0.3  # a smaller gain is no reason to open another outlet


@dataclass(frozen=True)
class Outlet:
    """It is shut while the reservoir stands below `lowest_level_m`."""

    name: str
    level_m: float
    lowest_level_m: float
    thickness_m: float | None = None


def usable(outlets: tuple[Outlet, ...], level_m: float) -> NDArray[np.bool_]:
    """The outlets that lie deep enough; the deepest always does, and all do at an unknown level."""
    lowest_m = np.array([outlet.lowest_level_m for outlet in outlets])
    return lowest_m <= (np.inf if np.isnan(level_m) else max(level_m, lowest_m.min()))


def choose(
    outlets_c: Floats, allowed: NDArray[np.bool_], target_c: float, now: Floats, *, blend: bool
) -> Floats:
    """The shares that come nearest to the target, by the outlets in use if they do well enough."""
    best = _nearest(outlets_c, allowed, target_c, blend)
    if not (open_now := allowed & (now > 0)).any():
        return best
    kept = _nearest(outlets_c, open_now, target_c, blend)
    if np.ptp(outlets_c[open_now]) < WORTH_C:  # in mixed water, the blend would swing for nothing
        kept = (
            covered(now, allowed, outlets_c)
            if blend
            else np.eye(len(now))[np.argmax(now * allowed)]
        )
    gain_c = abs(kept @ outlets_c - target_c) - abs(best @ outlets_c - target_c)
    return best if gain_c > WORTH_C else kept


def _nearest(outlets_c: Floats, allowed: NDArray[np.bool_], target_c: float, blend: bool) -> Floats:
    """The nearest outlet, or a blend of the nearest warmer and the nearest colder one."""
    shares, misses_c = np.zeros(len(outlets_c)), outlets_c - target_c
    warmer, colder = (
        np.where(allowed & (way * misses_c > 0), way * misses_c, np.inf) for way in (1, -1)
    )
    nearest = np.argmin(np.where(allowed, abs(misses_c), np.inf))
    if blend and misses_c[nearest] and np.isfinite(span_c := warmer.min() + colder.min()):
        shares[[warmer.argmin(), colder.argmin()]] = colder.min() / span_c, warmer.min() / span_c
    else:
        shares[nearest] = 1.0
    return shares


def covered(shares: Floats, allowed: NDArray[np.bool_], likeness: Floats) -> Floats:
    """The shares, with that of each unusable outlet given at once to the most alike usable one."""
    moved = np.where(allowed, shares, 0.0)
    for outlet in np.flatnonzero(~allowed):
        moved[np.argmin(np.where(allowed, abs(likeness - likeness[outlet]), np.inf))] += shares[
            outlet
        ]
    return moved


def toward(now: Floats, wanted: Floats, outlets_c: Floats, room_c: tuple[float, float]) -> Floats:
    """As far toward the wanted shares as there is room to cool or to warm the release."""
    change_c = float((wanted - now) @ outlets_c)
    most_c = room_c[change_c > 0]
    return wanted if abs(change_c) <= most_c else now + (wanted - now) * most_c / abs(change_c)

"""What operators have ordered: the mode, requested releases and emergency overrides."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import get_args

import numpy as np

from downramp.daemon.site.schema import Mode
from downramp.daemon.site.section import unknown
from downramp.models.errors import InputError
from downramp.models.readings import CLOCK_SKEW_S
from downramp.models.series import DAY_S, Series

LONGEST_OVERRIDE_S = DAY_S


@dataclass(frozen=True, eq=False)
class Request:
    """Made at `time_s` and received at `received_s`. Each value stands until the next."""

    time_s: float
    received_s: float
    schedule: Series

    def at(self, time_s: float) -> float | None:
        """The release asked for, or None before a schedule begins."""
        begun = self.schedule.times_s[0] <= max(time_s, self.received_s)
        return float(self.schedule.means([time_s, time_s + 1e-3])[0]) if begun else None


@dataclass(frozen=True)
class Override:
    release_m3s: float
    until_s: float
    reason: str
    who: str


@dataclass(frozen=True, eq=False)
class Orders:
    """A mode set by an operator lasts until the site file's own, `file_mode`, is changed."""

    mode: str
    file_mode: str
    requests: dict[str, Request] = field(default_factory=dict)
    overrides: dict[str, Override] = field(default_factory=dict)

    def under(self, file_mode: str) -> Orders:
        """The orders once a site file has been read."""
        if file_mode == self.file_mode:
            return self
        return replace(self.with_mode(file_mode), file_mode=file_mode)

    def with_mode(self, mode: str) -> Orders:
        """A request made for one mode does not come to life in another."""
        if mode not in get_args(Mode):
            raise InputError(unknown("mode", mode, get_args(Mode)))
        return self if mode == self.mode else replace(self, mode=mode, requests={})

    def with_request(
        self, plant: str, wanted: float | Series, time_s: float, now_s: float, max_age_s: float
    ) -> Orders:
        """The same orders if the request is a repeat or has been overtaken by a later one."""
        standing = self.requests.get(plant)
        if isinstance(wanted, Series):
            present = standing.at(now_s) if standing else None
            if present is not None and wanted.times_s[0] > now_s:
                wanted = Series(np.append(now_s, wanted.times_s), np.append(present, wanted.values))
        else:
            wanted = Series(np.array([now_s]), np.array([wanted]))
        if standing and time_s <= standing.time_s <= now_s + CLOCK_SKEW_S:
            repeat = np.array_equal(wanted.values[-1:], standing.schedule.values[-1:])
            if repeat or time_s < standing.time_s:
                return self
        if (age_s := now_s - time_s) > max_age_s:
            raise InputError(f"the request is {age_s:.0f} s old; if it still holds, send it again")
        if -age_s > CLOCK_SKEW_S:
            raise InputError("the request is stamped in the future; send a schedule instead")
        return replace(self, requests=self.requests | {plant: Request(time_s, now_s, wanted)})

    def with_override(self, plant: str, override: Override | None, now_s: float) -> Orders:
        """Start an emergency override, or end it with None."""
        others = {name: each for name, each in self.overrides.items() if name != plant}
        if override is None:
            return replace(self, overrides=others)
        if self.mode == "advisory":
            raise InputError("advisory mode commands nothing, so there is nothing to override")
        if not override.reason.strip():
            raise InputError("an override needs a reason")
        if not 0 < override.until_s - now_s <= LONGEST_OVERRIDE_S:
            raise InputError("an override must expire within the next 24 hours")
        if not 0 <= override.release_m3s < np.inf:
            raise InputError("an override needs a release of zero or more")
        return replace(self, overrides=others | {plant: override})

    def override(self, plant: str, now_s: float) -> Override | None:
        """The override in force, if any."""
        override = self.overrides.get(plant)
        return override if override and now_s < override.until_s else None

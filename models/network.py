"""What joins reservoirs into a network, and what draws on it (Rauschenbach 2016, section 5.3.1)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from downramp.models.monthly import Monthly
from downramp.models.series import Floats, Series


@dataclass(frozen=True)
class Junction:
    """A confluence or a diversion, which stores nothing (equations 5.14 and 5.16).

    What its offtakes leave flows on, and reaches `to` after `travel_s`, less the share `loss`.
    """

    name: str
    to: str | None = None
    travel_s: float = 0.0
    loss: float = 0.0


@dataclass(frozen=True)
class Route:
    """A share of a plant's release, or of a junction's own inflow, that arrives after a delay.

    An offtake at a junction on the way has a negative share: its water does not arrive.
    """

    source: str
    share: float = 1.0
    delay_s: float = 0.0

    def beyond(self, junction: Junction) -> Route:
        """The same water at the node below the junction."""
        share = self.share * (1 - junction.loss)
        return Route(self.source, share, self.delay_s + junction.travel_s)

    def means(self, flow_m3s: Series, edges_s: Floats) -> Floats:
        """What arrives between the edges, of a flow at the source."""
        return self.share * flow_m3s.means(edges_s - self.delay_s)


@dataclass(frozen=True)
class Demand:
    """A flow that some plants are to deliver together (equation 5.29). Priority 1 comes first."""

    name: str
    priority: int
    plants: tuple[str, ...]
    usual_m3s: Monthly
    signal: str | None = None

    def wanted_m3s(self, edges_s: Floats, signals: Mapping[str, Series]) -> Floats:
        """The signal where it has spoken, and otherwise the usual flow."""
        usual_m3s = self.usual_m3s.means(edges_s)
        if not (told := signals.get(self.signal or "")):
            return usual_m3s
        return np.where(edges_s[1:] > told.times_s[0], told.means(edges_s).clip(0), usual_m3s)


@dataclass(frozen=True)
class Reserve:
    """A volume that a reservoir is to hold at the horizon's end, ranked among the demands."""

    name: str
    priority: int
    reservoir: str
    volume_m3: float

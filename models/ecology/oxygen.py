"""Dissolved oxygen below a dam: Streeter-Phelps, with gas exchange from energy dissipation.

Equation numbers are those of Rauschenbach (ed., 2016), and rates are per day.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from downramp.models.ecology.stream import GRAVITY_M_S2, Stream
from downramp.models.series import DAY_S, Floats

DECAY_THETA, BED_THETA = 1.047, 1.072  # table 2.7
FLOWS = 200  # tried at once in the search for a minimum
TRICKLE = 1e-4  # of the largest flow: the smallest that is tried


def saturation_mg_l(temperature_c: float, elevation_m: float = 0.0) -> float:
    """Benson and Krause (1984) for fresh water, at the standard atmosphere's pressure."""
    terms = (-139.34411, 1.575701e5, -6.642308e7, 1.243800e10, -8.621949e11)
    at_sea_level = np.exp(np.polyval(terms[::-1], 1 / (temperature_c + 273.15)))
    return float(at_sea_level * (1 - 2.25577e-5 * elevation_m) ** 5.25588)


def k600_m_per_d(dissipation_m2_s3: ArrayLike) -> Floats:
    """Niayifar (2019), figure B.2: diffusion in calm streams, and bubbles in steep ones.

    The larger of the two fits is taken. They cross at 0.018 m²/s³, inside the interval that is
    given for their breakpoint, so the curve has no jump.
    """
    rate = np.asarray(dissipation_m2_s3)
    return np.asarray(np.maximum(np.exp(3.10) * rate**0.35, np.exp(6.43) * rate**1.18))


def schmidt_number(temperature_c: float) -> float:
    """Of oxygen in fresh water (Wanninkhof 2014)."""
    return float(np.polyval((0.00086842, -0.10115, 4.8055, -124.34, 1745.1), temperature_c))


@dataclass(frozen=True)
class Water:
    """A release's temperature and oxygen."""

    temperature_c: float
    oxygen_mg_l: float


@dataclass(frozen=True, eq=False)
class Sag:
    """dD/dt = K₁·L − K₂·D + S: equation 2.72, with the bed's demand S of equation 2.83."""

    deficit_mg_l: Floats
    bod_mg_l: Floats
    decay: float
    reaeration: Floats
    bed_mg_l_d: Floats

    def after(self, days: Floats) -> Floats:
        """The deficit by equation 2.73, in a form that also holds where K₁ = K₂."""
        k1, k2 = self.decay, self.reaeration
        lag = days * np.exp(-np.minimum(k1, k2) * days) * exprel(-np.abs(k2 - k1) * days)
        left = self.deficit_mg_l * np.exp(-k2 * days)
        return np.asarray(
            k1 * self.bod_mg_l * lag + left + self.bed_mg_l_d * days * exprel(-k2 * days)
        )

    @property
    def critical_d(self) -> Floats:
        """When dD/dt = 0; 0 if the deficit only grows or only shrinks."""
        k1, k2 = self.decay, self.reaeration
        gap = np.where(np.abs(k2 - k1) < 1e-9, 1e-9, k2 - k1)
        excess_mg_l = self.deficit_mg_l - self.bed_mg_l_d / k2
        with np.errstate(all="ignore"):
            days = np.log(k2 / k1 * (1 - excess_mg_l * gap / (k1 * self.bod_mg_l))) / gap
        return np.where(np.isfinite(days), days, 0.0)


@dataclass(frozen=True)
class OxygenReach:
    """The stream from the dam to `length_m`, whose oxygen counts from `from_m` on.

    An effluent joins at the dam's foot. BOD is the ultimate demand, and rates are for 20 °C.
    """

    stream: Stream
    length_m: float
    from_m: float = 0.0
    elevation_m: float = 0.0
    bod_mg_l: float = 0.0
    decay_per_d: float = 0.3
    bed_demand_g_m2_d: float = 0.0
    effluent_m3s: float = 0.0
    effluent_bod_mg_l: float = 0.0
    effluent_oxygen_mg_l: float = 0.0

    def reaeration_per_d(self, flow_m3s: Floats, temperature_c: float) -> Floats:
        """K₂ = k/h, with k from the dissipation eD = g·S·v and scaled by the Schmidt number."""
        dissipation = GRAVITY_M_S2 * self.stream.slope * self.stream.velocity_m_s(flow_m3s)
        transfer_m_d = k600_m_per_d(dissipation) * (schmidt_number(temperature_c) / 600) ** -0.5
        return np.asarray(transfer_m_d / self.stream.depth_m(flow_m3s))

    def sag(self, release_m3s: Floats, water: Water) -> Sag:
        flow_m3s, warmth_c = release_m3s + self.effluent_m3s, water.temperature_c - 20

        def mixed(released_mg_l: float, effluent_mg_l: float) -> Floats:  # equation 2.74
            return (release_m3s * released_mg_l + self.effluent_m3s * effluent_mg_l) / flow_m3s

        return Sag(
            self._saturation_mg_l(water) - mixed(water.oxygen_mg_l, self.effluent_oxygen_mg_l),
            mixed(self.bod_mg_l, self.effluent_bod_mg_l),
            self.decay_per_d * DECAY_THETA**warmth_c,  # equation 2.77
            self.reaeration_per_d(flow_m3s, water.temperature_c),
            self.bed_demand_g_m2_d * BED_THETA**warmth_c / self.stream.depth_m(flow_m3s),
        )

    def oxygen_mg_l(self, release_m3s: float, water: Water, distances_m: Floats) -> Floats:
        """The profile along the stream."""
        release = np.array([release_m3s])
        deficit_mg_l = self.sag(release, water).after(distances_m / self._speed_m_d(release))
        return np.maximum(self._saturation_mg_l(water) - deficit_mg_l, 0.0)

    def lowest_mg_l(self, release_m3s: Floats, water: Water) -> Floats:
        """The least oxygen where it counts, for each release. Below 0, the stream is anoxic."""
        sag, speed_m_d = self.sag(release_m3s, water), self._speed_m_d(release_m3s)
        first_d, last_d = self.from_m / speed_m_d, self.length_m / speed_m_d
        days = np.array([first_d, np.clip(sag.critical_d, first_d, last_d), last_d])
        return np.asarray(self._saturation_mg_l(water) - sag.after(days).max(axis=0))

    def _saturation_mg_l(self, water: Water) -> float:
        return saturation_mg_l(water.temperature_c, self.elevation_m)

    def _speed_m_d(self, release_m3s: Floats) -> Floats:
        return self.stream.velocity_m_s(release_m3s + self.effluent_m3s) * DAY_S


@lru_cache(maxsize=4096)
def least_release_m3s(
    reach: OxygenReach, water: Water, standard_mg_l: float, most_m3s: float
) -> float:
    """The release from which more water keeps the standard; if none does, the best one.

    More is not always better: a trickle takes up air quickly, and a release that is poor in oxygen
    carries its deficit further. So the search goes down from the highest flow that is good enough.
    """
    flows_m3s = np.geomspace(TRICKLE * most_m3s, most_m3s, FLOWS)
    oxygen_mg_l = reach.lowest_mg_l(flows_m3s, water)
    if not (good := np.flatnonzero(oxygen_mg_l >= standard_mg_l)).size:
        return float(flows_m3s[np.argmax(oxygen_mg_l >= oxygen_mg_l.max() - 1e-6)])
    if not (poor := np.flatnonzero(oxygen_mg_l[: good[-1]] < standard_mg_l)).size:
        return 0.0
    flows_m3s = np.linspace(flows_m3s[poor[-1]], flows_m3s[poor[-1] + 1], FLOWS)
    return float(flows_m3s[np.argmax(reach.lowest_mg_l(flows_m3s, water) >= standard_mg_l)])

"""A habitat curve: usable area by flow, and the threshold below which fish are under stress."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from downramp.models.errors import InputError
from downramp.models.series import Floats


@dataclass(frozen=True, eq=False)
class Habitat:
    """Straight between its points, which begin at no flow, and level beyond the last."""

    flows_m3s: Floats
    areas_m2: Floats
    threshold_m3s: float

    @classmethod
    def of(cls, flows_m3s: Floats, areas_m2: Floats, area_share: float | None) -> Habitat:
        """The threshold is the lowest flow with a share of the largest area, or else the knee.

        The points may come in any order. Unless they say otherwise, no flow gives no area.
        """
        flows_m3s, areas_m2 = np.unique([flows_m3s, areas_m2], axis=1)
        if min(flows_m3s[0], areas_m2.min()) < 0:
            raise InputError("a flow or an area is negative; correct it")
        if len(twice := flows_m3s[1:][np.diff(flows_m3s) == 0]):
            raise InputError(f"the flow {twice[0]:g} m³/s has two areas; keep one")
        if len(flows_m3s) < 3:
            raise InputError("a habitat curve needs three flows or more; add some")
        if flows_m3s[0] > 0:
            flows_m3s, areas_m2 = np.append(0.0, flows_m3s), np.append(0.0, areas_m2)
        if not (peak := int(np.argmax(areas_m2))):
            raise InputError("the area is largest with no flow at all; check the columns")
        rising = flows_m3s[: peak + 1], areas_m2[: peak + 1]
        threshold = _knee_m3s(*rising) if area_share is None else _reaching_m3s(*rising, area_share)
        return cls(flows_m3s, areas_m2, threshold)

    def area_m2(self, flow_m3s: ArrayLike) -> Floats:
        return np.asarray(np.interp(np.asarray(flow_m3s, float), self.flows_m3s, self.areas_m2))


def _knee_m3s(flows_m3s: Floats, areas_m2: Floats) -> float:
    """The point furthest above the chord to the peak; the peak itself, if none lies above.

    This stands for the largest curvature (Niayifar 2019, section 2.2.2), which a table has not.
    """
    above_m2 = areas_m2 - np.interp(flows_m3s, flows_m3s[[0, -1]], areas_m2[[0, -1]])
    return float(flows_m3s[np.argmax(above_m2) if above_m2.max() > 1e-9 * areas_m2[-1] else -1])


def _reaching_m3s(flows_m3s: Floats, areas_m2: Floats, share: float) -> float:
    wanted_m2 = share * areas_m2[-1]
    first = int(np.argmax(areas_m2 >= wanted_m2))
    segment = slice(max(first - 1, 0), first + 1)
    return float(np.interp(wanted_m2, areas_m2[segment], flows_m3s[segment]))

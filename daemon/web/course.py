"""A row of releases in the words of an operator: hold until, fall to, rise to."""

from itertools import groupby
from typing import Literal

import numpy as np

from downramp.adapters.times import iso
from downramp.daemon.web.schema import Leg
from downramp.models.plant import Plant
from downramp.models.series import Floats

STEADY = 1e-4  # of the largest release: a change below this is a solver's noise
LEGS = 3
WAYS: dict[int, Literal["hold", "fall", "rise"]] = {0: "hold", -1: "fall", 1: "rise"}


def course(
    plant: Plant, present_m3s: float, releases_m3s: Floats, ends_s: Floats, *, falling: bool = False
) -> list[Leg]:
    """The first few legs from the present release. `ends_s` is the end of each step.

    While a plant is `falling`, having reached one step's release early is no pause.
    """
    changes = np.diff(releases_m3s, prepend=present_m3s)
    signs = np.sign(changes) * (np.abs(changes) > STEADY * plant.max_release_m3s)
    if falling and signs[:2].tolist() == [0, -1]:
        signs[0] = -1
    legs, last = [], -1
    for sign, steps in groupby(signs.astype(int).tolist()):
        last += len(list(steps))
        until = None if sign == 0 and last == len(signs) - 1 else iso(ends_s[last])
        legs.append(Leg(way=WAYS[sign], release_m3s=releases_m3s[last], until=until))
    return legs[:LEGS]

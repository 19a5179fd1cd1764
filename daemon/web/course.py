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


def course(plant: Plant, present_m3s: float, releases_m3s: Floats, ends_s: Floats) -> list[Leg]:
    """The first few legs from the present release. `ends_s` is the end of each step."""
    changes = np.diff(releases_m3s, prepend=present_m3s)
    signs = np.sign(changes) * (np.abs(changes) > STEADY * plant.max_release_m3s)
    if len(signs) > 1 and signs[0] == 0 and signs[1] < 0 and releases_m3s[0] < present_m3s:
        signs[0] = -1  # the end of one step in a long fall is no pause
    legs, last = [], -1
    for sign, steps in groupby(signs.astype(int).tolist()):
        last += len(list(steps))
        until = None if sign == 0 and last == len(signs) - 1 else iso(ends_s[last])
        legs.append(Leg(way=WAYS[sign], release_m3s=releases_m3s[last], until=until))
    return legs[:LEGS]

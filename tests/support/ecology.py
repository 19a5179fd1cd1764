"""The Fermi rule as the thesis prints it, and site-file tables for the ecological rules."""

from math import exp

import numpy as np

from downramp.models.ecology.alteration import Years
from downramp.models.ecology.oxygen import OxygenReach
from downramp.models.ecology.stream import Stream

POLLUTED = OxygenReach(Stream(40.0, 0.0002, 0.03), 60e3, effluent_m3s=2.0, effluent_bod_mg_l=600.0)
STREAM = "stream = { width_m = 40.0, slope = 0.0002, manning_n = 0.03 }"
OXYGEN = f"""kind = "oxygen"
min_mg_l = 6.0
max = "120 m3/s"
{STREAM}
length_km = 60.0
water_temperature = "22 degC"
oxygen_mg_l = 8.0
effluent = {{ flow = "2 m3/s", bod_mg_l = 600.0 }}
"""
FERMI = """kind = "environmental_flow"
policy = "fermi"
min = "12 m3/s"
max = "150 m3/s"
i = 0.6
j = 0.3
a = 5.0
b = 0.4
"""


def printed_fermi(inflow, fullness, least, most, i, j, a, b):
    """Equations 2.3 to 2.6, branch by branch. A fullness of None leaves out the storage factor."""
    factor = 1 if fullness is None else 1 / (1 + exp(-10 * (fullness - 0.5)))
    top = (factor * most - least) / (j * factor) + least
    if inflow <= least or top <= least:
        return least
    if inflow > top:
        return factor * most
    big_a = (exp(-a * b) + 1) / (exp(a * (1 - b)) + 1)
    m = big_a / (big_a - 1)
    y = (1 - m) * (exp(-a * b) + 1)
    x = (inflow - least) / (top - least)
    share = (1 - (y / (exp(a * (x - b)) + 1) + m)) * (j - i) + i
    return share * factor * (inflow - least) + least


def years_of(first, last):
    return Years(np.arange(np.datetime64(f"{first}-01-01"), np.datetime64(f"{last + 1}-01-01")))


def flashy_m3s(days, seed=0):
    """A river of about 3.5 m³/s, with storms, recessions and a wet summer."""
    rng, flow, flows = np.random.default_rng(seed), 2.0, []
    for day in range(days):
        storm = rng.exponential(3 - 2 * np.cos(2 * np.pi * day / 365.25)) * (rng.random() < 0.2)
        flows.append(flow := 0.8 * flow + 0.08 + storm)
    return np.array(flows)

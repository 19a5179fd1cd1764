"""Reduce a large aquifer, then compare error and CPU time on five years that it has not seen.

python -m benchmarks.groundwater [CELL_M]
"""

import resource
import sys
import time

import numpy as np
from scipy.signal import lfilter

from downramp.models.groundwater.grid import FullModel, Grid, Pump, Recharge, River, Well, Zone
from downramp.models.groundwater.reduction import grid_responses, reduce
from downramp.models.series import DAY_S

DAYS = 1825
SUBSTEPS = 4


def valley(cell_m):
    """13 inputs (a river, 4 recharge areas, 8 pumps); 13 outputs (11 wells, a mean, a flow)."""
    random = np.random.default_rng(1)
    places = [tuple(at) for at in random.uniform((300, 300), (9700, 6100), (19, 2))]
    quarters = [(x, y, x + 5000, y + 3200) for x in (0, 5000) for y in (0, 3200)]
    path = ((0, 3000), (3000, 3800), (6000, 2900), (10000, 3400))
    return Grid(
        size_m=(10000, 6400),
        cell_m=cell_m,
        transmissivity_m2s=0.02,
        storativity=0.12,
        zones=(Zone((6000, 0, 10000, 2500), 0.004, 0.05), Zone((0, 4500, 4000, 6400), 0.05, 0.2)),
        rivers=(River("river", path, stage_m=100, conductance_m_per_s=5e-4, fall_m=8),),
        recharges=tuple(Recharge(f"recharge{i}", 0.8, box) for i, box in enumerate(quarters)),
        pumps=tuple(Pump(f"pump{i}", at, 0.05) for i, at in enumerate(places[:8])),
        wells=(*(Well(f"well{i}", at) for i, at in enumerate(places[8:])), Well("mean")),
    )


def scenario():
    """Daily floods and showers with seasons, and pumps that are set anew each month."""
    random = np.random.default_rng(2)
    season = 1 + 0.8 * np.cos(2 * np.pi * np.arange(DAYS) / 365)
    stage = 99.5 + lfilter([1], [1, -0.9], random.gamma(0.2, 0.25, DAYS) * season)
    recharge = random.gamma(0.4, 2.0, (DAYS, 4)) * season[:, None]
    pumping = np.repeat(random.uniform(0, 0.1, (DAYS // 30 + 1, 8)), 30, axis=0)[:DAYS]
    return np.column_stack([stage, recharge, pumping])


def timed(work):
    start = time.process_time()
    return work(), time.process_time() - start


def main(cell_m=25.0):
    grid, inputs = valley(cell_m), scenario()
    full, building_s = timed(lambda: FullModel(grid))
    result, reducing_s = timed(lambda: reduce(full.inputs, full.outputs, grid_responses(full)))
    truth, full_s = timed(lambda: full.run(inputs, DAY_S, substeps=SUBSTEPS))
    full_s /= SUBSTEPS  # the truth needs them, but the race is against one step a day
    answers, reduced_s = timed(lambda: [result.model.run(inputs, DAY_S) for _ in range(20)])
    errors = np.abs(answers[0] - truth).max(axis=0) / np.abs(truth - full.y_ref).max(axis=0)
    print(f"{grid.cells:,} cells to {result.model.order} states in {building_s + reducing_s:.0f} s")
    print(f"worst error: {result.error:.2%} in the steps; unseen, by output:")
    print("  " + ", ".join(f"{o.name} {e:.2%}" for o, e in zip(full.outputs, errors, strict=True)))
    print(f"full {full_s:.1f} s, reduced {reduced_s * 50:.1f} ms: {20 * full_s / reduced_s:,.0f}x")
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))

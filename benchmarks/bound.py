"""An upper bound on a simple site's revenue, by a linear program that shares no planner code.

The largest legal fall in a step, d(q), is replaced by its concave hull, which only allows more.
The period is solved whole, with hindsight, and must end with a given storage.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.spatial import ConvexHull

from downramp.daemon.site.site import Site
from downramp.models.series import HOUR_S, Floats


def hull_cuts(flows: Floats, shoreline: Floats, metres: float) -> tuple[Floats, Floats]:
    """Slopes and offsets of the lines above d(q), for a fall of `metres` of shoreline."""
    corners = np.union1d(flows, np.interp(shoreline + metres, shoreline, flows))
    falls = corners - np.interp(np.interp(corners, flows, shoreline) - metres, shoreline, flows)
    faces = ConvexHull(np.column_stack([corners, falls])).equations
    upper = faces[faces[:, 1] > 1e-9]
    return -upper[:, 0] / upper[:, 1], -upper[:, 2] / upper[:, 1]


def upper_bound(site: Site, price: Floats, inflow_m3s: Floats, final_m3: float) -> float:
    """The variables are turbine flow, spill and storage (in steps of 1 m³/s), in that order."""
    (plant,), (pool,) = site.system.plants.values(), site.system.reservoirs.values()
    rule = next(rule for rule in site.system.rules if rule.name == "stranding")
    step_s, steps = site.system.step_s, len(price)
    start_m3s = site.config.plants[plant.name].initial_release_m3s
    start_m3 = pool.volume_m3(site.config.reservoirs[pool.name].initial_level_m)
    one, before = sparse.eye_array(steps), sparse.eye_array(steps, k=-1)
    none, first = sparse.csr_array((steps, steps)), np.eye(1, steps)[0]

    def on_release(matrix: sparse.sparray) -> sparse.sparray:
        return sparse.hstack([matrix, matrix, none])

    curve = np.array(rule.curve.flows_m3s), np.array(rule.curve.values)
    cuts = list(zip(*hull_cuts(*curve, rule.max_per_h * step_s / HOUR_S), strict=True))
    rows = [(on_release((1 - a) * before - one), b - (1 - a) * start_m3s * first) for a, b in cuts]
    rows.append((on_release(one), np.full(steps, plant.max_release_m3s)))
    rows.append((on_release(-one), np.full(steps, -plant.min_release_m3s)))
    bounds = [(0, plant.max_turbine_m3s)] * steps + [(0, None)] * steps
    bounds += [(pool.min_m3 / step_s, pool.max_m3 / step_s)] * (steps - 1)
    result = linprog(
        np.concatenate([-price, np.zeros(2 * steps)]),
        sparse.vstack([matrix for matrix, _ in rows]),
        np.concatenate([limit for _, limit in rows]),
        sparse.hstack([one, one, one - before]),
        inflow_m3s + first * start_m3 / step_s,
        [*bounds, (final_m3 / step_s,) * 2],
    )
    if not result.success:
        raise RuntimeError(result.message)
    return -result.fun * plant.mw_per_m3s * step_s / HOUR_S

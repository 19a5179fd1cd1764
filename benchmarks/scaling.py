"""How a first plan's CPU time and peak memory grow with plants, horizon and ensemble members.

The site is a cascade of reference plants, an hour apart. Each size runs in a process of its own,
and its time includes building the problem. The next cycle, a step later, is timed too.
"""

import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.revenue import REFERENCE
from downramp.controllers.outlook import Outlook
from downramp.controllers.planner.search import Planner
from downramp.daemon.site.site import Site, load_site
from downramp.models.series import HOUR_S, Series

SIZES = [
    (*size, members) for members in (0, 20) for size in ((1, 48), (10, 48), (100, 48), (10, 480))
]
STAGE = """
[reservoirs.pool{n}]
levels_m = [199.0, 201.0]
volumes_m3 = [0, 16_000_000]
[plants.plant{n}]
reservoir = "pool{n}"
min_release_m3s = 9.2
max_release_m3s = 259.0
head_m = 40.0
{onward}
[rules.stranding{n}]
kind = "hrr"
at = "plant{n}"
shoreline = '{shoreline}'
max_m_per_h = 1.0
"""


def cascade(plants: int, horizon_h: int) -> Site:
    text = f'name = "cascade"\n[control]\nstep = "15min"\nhorizon = "{horizon_h}h"\n'
    for n in range(plants):
        onward = f'to = "pool{n + 1}"\ntravel_time = "1h"' if n + 1 < plants else ""
        shoreline = REFERENCE.with_name("durance-shoreline.csv")
        text += STAGE.format(n=n, onward=onward, shoreline=shoreline)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "site.toml").write_text(text)
        return load_site(path)


def outlook(site: Site, start_s: float, seed: int) -> Outlook:
    """A daily cycle of prices and 80 m³/s into the first pool, each with a random drift."""
    system, hours = site.system, np.arange(site.control.horizon / HOUR_S + 144)
    drift = np.exp(np.random.default_rng(seed).normal(0, 0.03, (2, len(hours))).cumsum(axis=1))
    inflows = {name: Series(np.zeros(1), np.zeros(1)) for name in system.reservoirs}
    low = {f"{name}.low_inflow": Series(np.zeros(1), np.array([9.2])) for name in inflows}
    return Outlook(
        start_s,
        system.step_s,
        system.steps,
        dict.fromkeys(system.reservoirs, 8e6),
        dict.fromkeys(system.plants, 80.0),
        inflows | {"pool0": Series(HOUR_S * hours, 80 * drift[0].clip(0.3, 3))},
        Series(HOUR_S * hours, (80 - 50 * np.sin(2 * np.pi * hours / 24)) * drift[1]),
        ambient=low,
    )


def measure(plants: int, horizon_h: int, members: int) -> str:
    site, plan, times_s = cascade(plants, horizon_h), None, []
    planner = Planner(site.system, time_limit_s=HOUR_S)
    for start_s in (0.0, site.system.step_s):
        central, *others = (outlook(site, start_s, seed) for seed in range(1 + members))
        began_s = time.process_time()
        plan = planner.plan(replace(central, members=tuple(others), previous=plan))
        times_s.append(time.process_time() - began_s)
        if plan.concessions or plan.members != members or plan.solver == "none":
            raise RuntimeError("the plan is not the one that was to be timed")
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return (
        f"{plants} plants, {horizon_h} h, {members} members: first {times_s[0]:.2f} s, "
        f"next {times_s[1]:.2f} s, {peak_mb:.0f} MB"
    )


def main() -> None:
    """Sizes may be given as arguments, like 10,48,20."""
    for size in [tuple(map(int, each.split(","))) for each in sys.argv[1:]] or SIZES:
        with ProcessPoolExecutor(1) as process:
            print(process.submit(measure, *size).result(), flush=True)


if __name__ == "__main__":
    main()

"""The reference site with changes, and short ways to plan and replay it."""

import shutil
from pathlib import Path

import numpy as np

from downramp.adapters.output import series_csv
from downramp.adapters.times import parse_time
from downramp.daemon.site.site import load_site
from downramp.daemon.studies.history import History
from downramp.daemon.studies.replay import Replay, one_plan
from downramp.models.series import HOUR_S, Series

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
REFERENCE = EXAMPLES / "durance" / "durance.toml"
START = "2024-05-06T00:00:00Z"
START_S = parse_time(START)

# The Durance's curve, stated apart from the product's code so that it can check it.
FLOWS = [9.2, 25.5, 48.4, 60, 76, 110, 150, 175, 259]
SHORELINE = [0.0, 3.7, 6.9, 8.2, 9.8, 13.0, 15.9, 17.6, 22.3]


def shoreline_speeds(flows, step_s, curve=(FLOWS, SHORELINE)):
    """Retreat in m/h between consecutive flows."""
    return -np.diff(np.interp(flows, *curve)) / step_s * HOUR_S


def write_site(folder, more="", **keys):
    """Copy the reference site with `more` TOML at its end and some keys' values replaced.

    A value is TOML text or a number, and may go on with further lines for the same table:
    `write_site(tmp_path, horizon='"12h"', initial_level_m="200\\nmin_level_m = 199.5")`.
    """
    folder.mkdir(parents=True, exist_ok=True)
    shutil.copy(REFERENCE.with_name("durance-shoreline.csv"), folder)
    lines = []
    for line in REFERENCE.read_text().splitlines():
        key = line.partition(" = ")[0]
        lines.append(f"{key} = {keys.pop(key)}" if key in keys else line)
    assert not keys, f"the reference site has no {keys}"
    path = folder / "site.toml"
    path.write_text("\n".join([*lines, "", more]))
    return path


def make_site(folder, more="", **keys):
    return load_site(write_site(folder, more, **keys))


def hourly(values, start_s=START_S):
    values = np.atleast_1d(values)
    return Series(start_s + HOUR_S * np.arange(len(values)), values)


def peaky_prices(days=10):
    """Cheap nights and dear evenings."""
    return hourly(80 + 60 * np.sin(2 * np.pi * (np.arange(24 * days) - 12) / 24))


def write_series(path, series):
    path.write_text(series_csv(series))
    return path


def history(site, prices=None, inflow=80.0, **more):
    inflow = inflow if isinstance(inflow, Series) else hourly(inflow)
    return History(prices, {next(iter(site.system.reservoirs)): inflow}, **more)


def plan(site, prices=None, inflow=80.0, **more):
    """One plan from `START`. `more` takes `signals` and `schedules`."""
    return one_plan(site, history(site, prices, inflow, **more), START_S)


def replay(site, steps, prices=None, inflow=80.0, *, perfect=True, journal=None, **more):
    """A closed loop from `START`; the result has the shape of a plan."""
    foresight_s = site.system.steps * site.system.step_s if perfect else None
    run = Replay(site, history(site, prices, inflow, **more), START_S, foresight_s, journal)
    for _ in range(steps):
        run.step()
    return run.result()

"""Small networks written as TOML, and the two network examples with their records."""

import numpy as np

from downramp.adapters.times import parse_time
from downramp.daemon.site.site import load_site
from downramp.daemon.studies.history import History, load_history
from downramp.daemon.studies.replay import Replay, one_plan
from downramp.models.series import Series
from tests.support.sites import EXAMPLES, START_S, hourly

INFLOWS = {
    "barrages": ("flood.csv", {"first": "river", "confluence": "tributary"}),
    "allocation": (
        "inflows.csv",
        {name: name for name in ("great_lake", "west_lake", "hill_lake", "transfer")},
    ),
}
STARTS = {"barrages": "2024-06-01T00:00:00Z", "allocation": "2025-01-01T00:00:00Z"}


def lake(name, volume=2e6, level=5.0, more=""):
    """A lake with upright sides, 10 m deep."""
    table = f"levels_m = [0, 10]\nvolumes_m3 = [0, {volume}]\ninitial_level_m = {level}"
    return f"[reservoirs.{name}]\n{table}\n{more}\n"


def plant(name, source, most=100, flow=0, kind="outlet", more=""):
    """`source` is a reservoir's name, or whole lines such as `junction = "weir"`."""
    source = source if "=" in source or not source else f'reservoir = "{source}"'
    head = "head_m = 20" if kind == "turbines" else ""
    flows = f"max_release_m3s = {most}\ninitial_release_m3s = {flow}"
    return f'[plants.{name}]\nkind = "{kind}"\n{source}\n{flows}\n{head}\n{more}\n'


def demand(name, plants, flow, priority=1, more=""):
    return (
        f"[demands.{name}]\nplants = {plants}\nflow_m3s = {flow}\npriority = {priority}\n{more}\n"
    )


def write_network(folder, *tables, step="1h", horizon="12h", mode="automatic"):
    path = folder / "site.toml"
    control = f'[control]\nmode = "{mode}"\nstep = "{step}"\nhorizon = "{horizon}"\n'
    path.write_text("\n".join(['name = "net"', control, *tables]))
    return path


def network(folder, *tables, **control):
    return load_site(write_network(folder, *tables, **control))


def records(inflows, prices=None, **more):
    series = {k: v if isinstance(v, Series) else hourly(v) for k, v in inflows.items()}
    return History(prices, series, **more)


def planned(site, inflows, prices=None, **more):
    return one_plan(site, records(inflows, prices, **more), START_S)


def replayed(site, history, steps, start_s=START_S, journal=None):
    run = Replay(site, history, start_s, site.control.horizon, journal)
    for _ in range(steps):
        run.step()
    return run


def delayed(flow, before, steps):
    """A row of hourly flows some steps later, worked out minute by minute."""
    minutes = np.r_[np.full(round(60 * steps), before), np.repeat(flow, 60)]
    return minutes[: 60 * len(flow)].reshape(-1, 60).mean(axis=1)


def inflow_options(name):
    file, columns = INFLOWS[name]
    return [f"{node}={EXAMPLES / name / file}#column={key}" for node, key in columns.items()]


def example(name, edit=None):
    """An example's site, its records and its start."""
    site, start_s = load_site(EXAMPLES / name / "site.toml", edit), parse_time(STARTS[name])
    return site, load_history(site, start_s, start_s + 1, None, inflow_options(name)), start_s

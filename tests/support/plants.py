"""Small sites with machines, on a lake so large that its level hardly moves."""

from downramp.daemon.site.site import load_site

SITE = """
name = "works"
[control]
mode = "{mode}"
step = "{step}"
horizon = "{horizon}"
{control}
[reservoirs.pool]
levels_m = [190.0, 210.0]
volumes_m3 = [0, {volume}]
initial_level_m = {level}
water_value_per_mwh = 50.0
{pool}
[plants.main]
reservoir = "pool"
max_release_m3s = {most}
head_m = 40.0
initial_release_m3s = {release}
{more}
"""
DEFAULTS = {"mode": "automatic", "step": "1h", "horizon": "6h", "control": "", "pool": ""}
DEFAULTS |= {"volume": 2e9, "level": 200.0, "most": 200.0, "release": 0.0}

MW_PER_M3S = 9.81e-3 * 40 * 0.9

TWO_UNITS = """
[plants.main.units.a]
min_flow_m3s = 30.0
max_flow_m3s = 100.0
forbidden_m3s = [[50.0, 70.0]]
start_cost = 400.0
min_run_time = "2h"
min_stop_time = "2h"
[plants.main.units.b]
min_flow_m3s = 40.0
max_flow_m3s = 60.0
start_cost = 100.0
min_run_time = "3h"
"""


def works(folder, more="", **keys):
    """`more` goes on in the table `[plants.main]`."""
    path = folder / "works.toml"
    path.write_text(SITE.format(more=more, **DEFAULTS | keys))
    return load_site(path)

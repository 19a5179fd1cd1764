"""How a release that the guard has allowed is shared between turbines and spillway."""

from typing import Any

from downramp.controllers.rules.base import Moment
from downramp.daemon.cycle.aims import Aim
from downramp.daemon.site.site import Site


def dispatch(
    site: Site, moment: Moment, release_m3s: float, aim: Aim, last: dict[str, Any] | None
) -> dict[str, Any]:
    """The setpoint's fields for the machines. `last` is the setpoint before, if there was one."""
    plant = moment.plant
    turbine_m3s = min(release_m3s, plant.max_turbine_m3s, aim.most_turbine_m3s)
    return {
        "turbine_m3s": turbine_m3s,
        "spill_m3s": release_m3s - turbine_m3s,
        "power_mw": float(plant.power_mw(turbine_m3s)),
    }

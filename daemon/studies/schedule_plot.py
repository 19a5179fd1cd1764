"""A picture of a plan or a replay: price, releases, levels, and the ramp against its limit."""

from pathlib import Path

import numpy as np

from downramp.controllers.plan import Plan
from downramp.daemon.plots import ALARM, GREY, INK, SAND, dates, figure
from downramp.daemon.site.site import Site
from downramp.models.series import Floats, Series


def draw_schedule(path: Path, site: Site, plan: Plan) -> None:
    edges = dates(np.append(plan.times_s, plan.times_s[-1] + plan.step_s))
    record = {k: Series(plan.times_s, v) for k, v in (plan.release_m3s | plan.places).items()}
    ramps = [
        verdict
        for rule in site.system.rules
        for verdict in rule.judge(record)
        if verdict.unit.endswith("/h") and (verdict.limits > 0).any()
    ]
    panels = ["price"] * (plan.price is not None) + ["flow", "level"] + ["ramp"] * bool(ramps)
    with figure(path, 11, 2.2 * len(panels)) as drawing:
        axes = drawing.subplot_mosaic([[panel] for panel in panels], sharex=True)

        def steps(panel: str, values: Floats, **style: object) -> None:
            axes[panel].step(edges, np.append(values, values[-1]), where="post", **style)  # type: ignore[arg-type]

        if plan.price is not None:
            steps("price", plan.price, color=SAND)
            axes["price"].set_title("Price per MWh")
        for name, release in plan.release_m3s.items():
            steps("flow", release, label=name)
            if (spill := release - plan.turbine_m3s[name]).max() > 0:
                steps("flow", spill, label=f"{name}, spilled", linestyle=":")
        steps("flow", next(iter(plan.inflow_m3s.values())), label="inflow", color=GREY)
        axes["flow"].set_title("Release (m³/s)")
        several = len(plan.volume_m3) > 1
        for name, volume in plan.volume_m3.items():
            reservoir = site.system.reservoirs[name]
            top_m = reservoir.max_level_m if several else 0.0
            axes["level"].plot(edges[1:], reservoir.level_m(volume) - top_m, label=name)
            for bound_m in (reservoir.max_level_m, *[reservoir.min_level_m] * (not several)):
                axes["level"].axhline(bound_m - top_m, color=INK, linestyle="--", linewidth=0.7)
        axes["level"].set_title("Level relative to the highest (m)" if several else "Level (m)")
        for verdict in ramps:
            used = 100 * verdict.values.clip(0) / np.where(verdict.limits, verdict.limits, np.nan)
            axes["ramp"].plot(dates(verdict.times_s), used, label=f"{verdict.rule} at {verdict.at}")
            axes["ramp"].axhline(100, color=INK, linestyle="--", linewidth=0.7)
            axes["ramp"].set_title("Ramp (% of its limit)")
        for breach in plan.concessions:
            span = dates(np.array([breach.start_s, breach.end_s + plan.step_s]))
            axes["flow"].axvspan(*span, color=ALARM, alpha=0.15, linewidth=0)
        for panel in set(panels) - {"price"}:
            axes[panel].legend(loc="upper left", bbox_to_anchor=(1, 1))
        axes[panels[-1]].set_xlabel("UTC")

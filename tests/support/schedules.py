"""Run `plan` or `replay` on a variant of the reference site, and check the CSV from scratch."""

import csv
import tomllib
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pytest
from scipy.interpolate import make_interp_spline

from downramp.adapters.times import iso
from downramp.models.series import HOUR_S, Series
from tests.support.sites import FLOWS, SHORELINE, START, START_S, hourly, write_series, write_site


@dataclass
class Schedule:
    """What a command wrote and said. Nothing here uses the product's own rules."""

    rows: list[dict]
    facts: dict
    status: int
    site: dict
    curve: tuple

    def __post_init__(self):
        self.plant, self.pool = self.site["plants"]["main"], self.site["reservoirs"]["pool"]
        self.release, self.turbine, self.spill, self.power = (
            self.column(f"main.{name}")
            for name in ("release_m3s", "turbine_m3s", "spill_m3s", "power_mw")
        )
        self.volume, self.price = self.column("pool.volume_m3"), self.column("price")
        self.times_s = np.array([datetime.fromisoformat(r["time"]).timestamp() for r in self.rows])
        (self.step_s,) = set(np.diff(self.times_s))

    def column(self, name):
        return np.array([float(row[name]) for row in self.rows])

    @property
    def level(self):
        return np.interp(self.volume, self.pool["volumes_m3"], self.pool["levels_m"])

    @property
    def speeds(self):
        """The shoreline's retreat in m/h, the step from the initial release included."""
        flows = np.append(self.plant["initial_release_m3s"], self.release)
        shoreline = make_interp_spline(*self.curve, k=1)  # goes on straight beyond its ends
        return -np.diff(shoreline(flows)) * HOUR_S / self.step_s

    @property
    def given_up(self):
        return {each["rule"] for each in self.facts["concessions"]}

    def broken(self):
        """The rules that the numbers break."""
        (low_m, high_m), limit = self.pool["levels_m"], self.site["rules"]["stranding"]
        checks = {
            "stranding": self.speeds.max() > limit["max_m_per_h"] * (1 + 1e-6),
            "main.min_release": self.release.min() < self.plant["min_release_m3s"] - 1e-7,
            "main.max_release": self.release.max() > self.plant["max_release_m3s"] + 1e-7,
            "pool.min_level": self.level.min() < self.pool.get("min_level_m", low_m) - 1e-7,
            "pool.max_level": self.level.max() > self.pool.get("max_level_m", high_m) + 1e-7,
        }
        return {rule for rule, broken in checks.items() if broken}

    def check(self, inflow):
        """The water and the power add up, and exactly what is broken is named."""
        volumes = self.pool["volumes_m3"]
        start_m3 = np.interp(self.pool["initial_level_m"], self.pool["levels_m"], volumes)
        gained_m3 = np.cumsum(inflow.held(self.times_s) - self.release) * self.step_s
        noise_m3 = 1e-9 * volumes[-1]
        assert self.volume == pytest.approx(start_m3 + gained_m3, abs=noise_m3)
        assert volumes[0] - noise_m3 <= self.volume.min()
        assert self.volume.max() <= volumes[-1] * (1 + 1e-7)
        assert self.turbine + self.spill == pytest.approx(self.release)
        assert min(self.turbine.min(), self.spill.min()) >= 0
        assert self.turbine.max() <= self.plant["max_turbine_m3s"]
        assert self.power == pytest.approx(9.81e-3 * 40 * 0.9 * self.turbine, rel=1e-3)
        assert self.broken() == self.given_up - {"main.braking"}
        assert self.status == bool(self.given_up) == (not self.facts["legal"])
        return self


def run_schedule(
    cli, folder, command, prices, inflow=80.0, *, span=36, more=(), curve=None, **keys
):
    """`command` is plan, replay or foresee (a replay with perfect forecasts).

    `prices` is a series or a file, and `span` hours from `START` or a pair of times.
    """
    site = write_site(folder, **{"step": '"1h"', "horizon": '"36h"'} | keys)
    shoreline, out = folder / "durance-shoreline.csv", folder / "out.csv"
    if curve:
        rows = (f"{flow},{metres}\n" for flow, metres in zip(*curve, strict=True))
        shoreline.write_text("flow_m3s,shoreline_m\n" + "".join(rows))
    if isinstance(prices, Series):
        prices = write_series(folder / "prices.csv", prices)
    inflow = inflow if isinstance(inflow, Series) else hourly(inflow, 0.0)
    start, end = span if isinstance(span, tuple) else (START, iso(START_S + span * HOUR_S))
    arguments = {
        "plan": ["plan", site, "--at", start],
        "replay": ["replay", site, "--from", start, "--to", end],
        "foresee": ["replay", site, "--from", start, "--to", end, "--perfect-forecast"],
    }[command]
    files = ["--prices", prices, "--inflow", write_series(folder / "inflow.csv", inflow)]
    outcome = cli(*arguments, *files, "--out", out, "--json", *more)
    assert outcome.status in (0, 1), outcome.err
    return Schedule(
        list(csv.DictReader(out.read_text().splitlines())),
        outcome.json,
        outcome.status,
        tomllib.loads(site.read_text()),
        curve or (FLOWS, SHORELINE),
    ).check(inflow)

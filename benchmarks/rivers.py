"""The figures of docs/rivers.md. Run as `python -m benchmarks.rivers [skill] [cost] [swmm]`."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from downramp.daemon.inputs import load_series
from downramp.models.river.course import Course
from downramp.models.river.fitting import fit_river
from downramp.models.river.hindcast import Hindcast
from downramp.models.river.model import RiverModel
from downramp.models.river.reach import Reach
from downramp.models.river.record import align
from downramp.models.series import Series
from downramp.models.skill import nse
from tests.support.rivers import austria, chattahoochee, peaking
from tests.support.swmm_loop import STEP_S, closed_loop, fit_reaches

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
PAIRS = [(austria, 100000, 200000), (austria, 100000, 400000), (chattahoochee, "buford", "roswell")]


def skill() -> None:
    """Fit on the first half of each record, and try the second."""
    for read, upstream, downstream in PAIRS:
        record = align([read(DATA, upstream)], read(DATA, downstream))
        half = len(record.times_s) // 2
        for linear in (True, False):
            began = time.process_time()
            model = fit_river(record.part(0, half), linear=linear).model
            cpu_s, routed = time.process_time() - began, record.simulate(model.reach)
            pair = record.observed_m3s[half:], routed[half:]
            print(
                f"{upstream} to {downstream}, {'linear' if linear else 'default'}: NSE "
                f"{nse(*pair):.4f} / {nse(*map(record.changes, pair)):.3f}, {cpu_s:.1f} s"
            )
        for lead in Hindcast(model.reach, record, routed).score(model.gauge, half):
            share = lead.rmse_m3s / lead.persistence_rmse_m3s
            print(
                f"  {lead.lead_h:5} h: {share:.2f} of persistence, {lead.band_coverage:.0%} in band"
            )


def cost() -> None:
    """One step, one reading and a forecast of 192 steps, for a reach of 12 stores."""
    course = Course(RiverModel(Reach(800, 3400, 12, 0.45, 60)), STEP_S)
    inflows = np.array([peaking(2).values, np.zeros(192)])
    state, began = course.steady(0, inflows[:, 0]), 0.0
    for cycle in range(501):
        _, state = course.advance(state, inflows[:, :1])
        state = course.correct(state, Series(np.array([state.time_s]), np.array([50.0])))
        course.advance(state, inflows)
        began = began if cycle else time.process_time()  # the first one compiles
    print(f"A cycle takes {(time.process_time() - began) * 2:.2f} ms")


def swmm() -> None:
    """Two days of real prices, planned for places on a river that SWMM computes."""
    prices = load_series(next((DATA / "prices" / "smard").iterdir()), "EUR/MWh")
    with tempfile.TemporaryDirectory() as name:
        fit_reaches(Path(name), [8000, 14_000], days=7)
        for distance_m in (8000, 14_000):
            for credit in (1, 2):
                began = time.process_time()
                true, at_dam, result = closed_loop(
                    Path(name), distance_m, 2.0, credit, prices, 192, horizon='"24h"'
                )
                print(
                    f"{distance_m} m, credit {credit}: {true:.3f} of the limit there, "
                    f"{at_dam:.2f} at the dam, releases {np.ptp(result.release_m3s['main']):.0f} "
                    f"m³/s apart, {time.process_time() - began:.0f} s",
                    flush=True,
                )


if __name__ == "__main__":
    for part in (skill, cost, swmm):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()

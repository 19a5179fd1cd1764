from dataclasses import replace

import numpy as np
import pytest

from downramp.models.river.gauge import (
    MAX_DRIFT_PER_DAY,
    MAX_SLOWING,
    Correction,
    GaugeFilter,
    adapt,
    wave_m3s,
)
from downramp.models.river.reach import Reach
from tests.support.rivers import peaking

RIVER = Reach(delay_s=1000, storage_s=7000, stores=6, exponent=0.4, reference_m3s=60)
STEP_S = 1800


def follow(truth, inflows, extra=0.0):
    """Run filter and adaptation step by step against another river; give each state."""
    readings = truth.route(truth.steady(inflows[0]), inflows, STEP_S).flow_m3s + extra
    state, correction, corrections = RIVER.steady(inflows[0]), Correction(), []
    for inflow, reading in zip(inflows, readings, strict=True):
        after = RIVER.slowed(correction.slowing).route(state, [inflow], STEP_S).state
        routed, state = np.array([state.flow_m3s, after.flow_m3s]), after
        waves = wave_m3s(RIVER, routed, STEP_S)[1:]
        correction = adapt(RIVER, correction, reading - routed[1], waves[0], STEP_S)
        correction, _ = GaugeFilter().update(
            RIVER, correction, routed[1:], waves, [reading], STEP_S
        )
        corrections.append(correction)
    return corrections


def test_lateral_inflow_is_found_and_not_taken_for_timing():
    inflows = peaking(8, step_s=STEP_S).values
    noise = np.random.default_rng(0).normal(0, 0.5, len(inflows))
    found = follow(RIVER, inflows, 12.0 * (np.arange(len(inflows)) > 100) + noise)
    assert found[99].lateral_m3s == pytest.approx(0, abs=1)
    assert np.mean([c.lateral_m3s for c in found[-96:]]) == pytest.approx(12, abs=1)
    assert found[-1].slowing == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(("true", "found"), [(1.12, 1.12), (0.9, 0.9), (2.0, MAX_SLOWING)])
def test_travel_time_adapts_slowly_and_within_bounds(true, found):
    slowing = [c.slowing for c in follow(RIVER.slowed(true), peaking(30, step_s=STEP_S).values)]
    assert slowing[-1] == pytest.approx(found, abs=0.015)
    assert np.abs(np.diff(np.log(slowing))).max() <= 1.001 * MAX_DRIFT_PER_DAY * STEP_S / 86400


def test_a_calm_river_teaches_no_travel_time():
    assert follow(replace(RIVER, gain=1.5), np.full(200, 40.0))[-1].slowing == pytest.approx(1)


def test_the_filter_is_the_gaussian_conditional_mean():
    gauge, count = GaugeFilter(), 40
    residuals = np.random.default_rng(1).normal(0, 3, count)
    lateral, transient, noise = (0.1 * 60) ** 2, (0.05 * 56) ** 2, (0.01 * 56) ** 2
    prior = Correction(
        covariance=(lateral, 0, 0, 0, transient, transient, 0, transient, 2 * transient)
    )
    after, _ = gauge.update(
        RIVER, prior, np.full(count, 50.0), np.zeros(count), 50 + residuals, STEP_S
    )

    def kernel(lag_s):
        age = np.abs(lag_s) / gauge.transient_s
        slow = lateral * np.exp(-np.abs(lag_s) / gauge.lateral_s)
        return slow + transient * (1 + age) * np.exp(-age)

    times = np.arange(count) * STEP_S
    weights = np.linalg.solve(kernel(times[:, None] - times) + noise * np.eye(count), residuals)
    for lead_s in (0, 3 * 3600):
        expected = kernel(times[-1] + lead_s - times) @ weights
        assert gauge.offsets_m3s(after.errors_m3s, lead_s) == pytest.approx(expected)


def test_without_readings_the_correction_fades():
    gauge, routed = GaugeFilter(), np.full(1, 50.0)
    seen, _ = gauge.update(RIVER, Correction(), routed, 0 * routed, [60.0], STEP_S)
    later, _ = gauge.update(RIVER, seen, routed, 0 * routed, [np.nan], gauge.lateral_s)
    assert (seen.offset_m3s, later.offset_m3s) == pytest.approx((10, 10 / np.e), rel=1e-3)

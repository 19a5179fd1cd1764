"""Wakes against numerical integration and the thesis's examples; thresholds of curves."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

from downramp.models.ecology.habitat import Habitat
from downramp.models.ecology.stream import Stream
from downramp.models.ecology.wakes import Stones, wake_area_m2
from downramp.models.errors import InputError

STREAM = Stream(5.0, 0.01, 0.05)  # table 3.1


def integrated_m2(diameter, flow):
    """Twice the integral of the wake's width, from equations 3.1 and 3.3 to 3.8."""
    h = (flow * 0.05 / (5 * 0.1)) ** 0.6
    if 2 * h >= diameter:
        return 0.0
    d, friction = 2 * h / np.tan(np.arcsin(2 * h / diameter)), 8 * 0.05**2 * 9.81 / h ** (1 / 3)
    length, stability = 8 * h / friction, friction / 4 * d / h
    return 2 * quad(lambda x: d * np.sqrt(-np.expm1(-x / length) / (8 * stability)), 0, length)[0]


@pytest.mark.parametrize("diameter", [0.2, 0.5, 2.0])
@pytest.mark.parametrize("flow", [0.01, 0.2, 0.9, 5.0])
def test_the_closed_form_is_the_integral_of_the_wake(diameter, flow):
    area = wake_area_m2(STREAM, diameter, STREAM.depth_m(flow))
    assert area == pytest.approx(integrated_m2(diameter, flow), rel=1e-8)


@pytest.mark.parametrize(
    ("stones", "sizes"),
    [
        (Stones.uniform(50, 0.1, 0.7), stats.uniform(0.1, 0.6)),
        (Stones.gamma(50, 0.1, 0.7, 0.4, 1), stats.expon(scale=0.4)),
        (Stones.gamma(50, 0.1, 0.7, 0.4, 20), stats.gamma(20, scale=0.02)),
    ],
)
def test_a_distribution_is_the_integral_over_its_sizes(stones, sizes):
    for flow in (0.05, 0.5, 1.2):
        emerged_m = max(0.1, 2 * STREAM.depth_m(flow))
        total = quad(lambda d, q=flow: integrated_m2(d, q) * sizes.pdf(d), emerged_m, 0.7)[0]
        expected = 50 * total / (sizes.cdf(0.7) - sizes.cdf(0.1))
        assert stones.usable_area_m2(STREAM, flow) == pytest.approx(expected, rel=1e-3)


def test_the_thesis_example_submerges_39_percent():
    stones, emerged_m = Stones.uniform(50, 0.1, 0.7), 2 * STREAM.depth_m(0.5)
    assert emerged_m == pytest.approx(0.33, abs=0.005)
    assert stones.counts[stones.diameters_m < emerged_m].sum() / 50 == pytest.approx(0.39, abs=0.01)


@pytest.mark.parametrize("diameter", [0.05, 0.4, 3.0])
def test_one_size_peaks_at_a_depth_of_its_diameter_over_root_five(diameter):
    habitat = Habitat.of(*Stones.uniform(50, diameter, diameter).curve(STREAM), 1.0)
    expected = 5 * 0.1 / 0.05 * (diameter / 5**0.5) ** (5 / 3)
    assert habitat.threshold_m3s == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_measured_stones_peak_on_their_highest_tooth(seed):
    diameters = np.random.default_rng(seed).lognormal(-1, 0.4, 25)
    habitat = Habitat.of(*Stones(diameters, np.ones(25)).curve(STREAM), 1.0)
    depths = np.linspace(0, diameters.max() / 2, 20_000)[:, None]
    best = wake_area_m2(STREAM, diameters, depths).sum(axis=1).max()
    assert habitat.area_m2(habitat.threshold_m3s) == pytest.approx(best, rel=1e-3)


def test_thresholds_of_a_curve_in_any_order():
    flows, areas = np.array([8.0, 1, 2, 4, 2, 12]), np.array([100.0, 50, 80, 95, 80, 60])
    thresholds = [Habitat.of(flows, areas, share).threshold_m3s for share in (None, 1, 0.65, 0.25)]
    assert thresholds == pytest.approx([2, 8, 1.5, 0.5])
    assert Habitat.of(np.arange(4.0), np.arange(4.0) ** 2, None).threshold_m3s == 3  # no knee


@pytest.mark.parametrize(
    ("flows", "areas", "cause"),
    [
        ([0, 1, 1], [0, 2, 3], "two areas"),
        ([0, 1, 2], [0, -2, 3], "negative"),
        ([1, 2], [1, 2], "three flows"),
        ([0, 1, 2], [5, 4, 3], "no flow"),
    ],
)
def test_a_curve_that_cannot_be_is_refused(flows, areas, cause):
    with pytest.raises(InputError, match=cause):
        Habitat.of(np.array(flows, float), np.array(areas, float), None)

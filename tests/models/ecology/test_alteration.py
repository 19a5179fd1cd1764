"""The indicators against a plain count of each, year by year."""

from itertools import groupby, pairwise
from statistics import mean

import numpy as np
import pytest

from downramp.models.ecology.alteration import (
    NAMES,
    Reference,
    Years,
    habitat_indicator,
    indicators,
    worst_stress_m2d,
)
from downramp.models.ecology.habitat import Habitat
from tests.support.ecology import flashy_m3s, years_of

POOLS = Habitat(np.array([0.0, 2.0, 9.0]), np.array([0.0, 100.0, 100.0]), 2.0)
DAYS = years_of(1999, 2004).dates
GAPPY = Years(DAYS[DAYS.astype("datetime64[Y]") != np.datetime64("2002")])


def counted(dates, flows, low, high):
    found = [
        mean(q for d, q in zip(dates, flows, strict=True) if d.month == m + 1) for m in range(12)
    ]
    for span in (1, 3, 7, 30, 90):
        means = [sum(flows[k : k + span]) / span for k in range(len(flows) - span + 1)]
        found += [min(means), max(means)]
    found += [flows.index(min(flows)) + 1, flows.index(max(flows)) + 1]
    for within in (lambda q: q > high, lambda q: q < low):
        lengths = [len(list(run)) for inside, run in groupby(flows, within) if inside]
        found += [len(lengths), mean(lengths or [0])]
    for sign in (1, -1):
        steps = [abs(b - a) for a, b in pairwise(flows) if sign * (b - a) > 0]
        found += [len(steps), mean(steps or [0])]
    return found


@pytest.mark.parametrize("shape", [lambda q: q, lambda q: (q - 2).clip(0).round(1), np.ones_like])
def test_all_32_indicators(shape):
    flows = shape(flashy_m3s(len(GAPPY.dates)))
    found = indicators(GAPPY, flows, 1.5, 4.0)
    assert found.shape == (32, 5) and len(set(NAMES)) == 32
    for column, first, length in zip(found.T, GAPPY.starts, GAPPY.lengths, strict=True):
        year = slice(first, first + length)
        expected = counted(GAPPY.dates[year].tolist(), flows[year].tolist(), 1.5, 4.0)
        assert column == pytest.approx(expected, abs=1e-9)


def test_the_worst_spell_spans_the_new_year_but_not_a_missing_one():
    flows = np.full(len(GAPPY.dates), 5.0)
    assert worst_stress_m2d(GAPPY, flows, POOLS) == 0
    flows[10:13] = 0.0  # deep and short: 300
    flows[360:368] = 1.0  # over the new year: 400
    flows[GAPPY.starts[3] - 6 : GAPPY.starts[3] + 6] = 1.0  # twice 300
    assert worst_stress_m2d(GAPPY, flows, POOLS) == pytest.approx(400)


def test_the_habitat_indicator_stays_between_0_and_1():
    pairs = [(100, 300), (100, 100), (100, 0), (0, 0), (0, 5)]
    assert [habitat_indicator(*pair) for pair in pairs] == [0.5, 1, 1, 1, 0]


def test_nature_scores_1_and_each_further_alteration_less():
    years = years_of(1990, 2009)
    natural = flashy_m3s(len(years.dates))
    reference = Reference(years, natural, (POOLS,))
    rivers = [natural, 0.8 * natural, 0.3 * natural, np.full(len(natural), 0.5)]
    scores = [reference.score(reference.regime(flows)) for flows in rivers]
    combined = [score.combined for score in scores]
    assert combined[0] == pytest.approx(1) and combined == sorted(set(combined), reverse=True)
    assert combined[2] == pytest.approx((scores[2].hydrology * scores[2].habitat) ** 0.5)
    assert reference.natural.non_attainment.mean() == pytest.approx(0.32, abs=0.05)  # beyond ±1σ


def test_the_hydrological_score_weighs_the_five_groups_alike():
    years = years_of(1990, 1999)
    natural = flashy_m3s(len(years.dates))
    reference = Reference(years, natural)
    before, after = reference.natural, reference.regime(np.maximum(0.4 * natural, 0.7))

    def distance(difference):
        groups = np.split(np.minimum(difference**2, 1), [12, 22, 24, 28])
        return mean(group.mean() for group in groups)

    first = 1 - distance(after.non_attainment - before.non_attainment)
    second = 1 - distance(after.variation - before.variation)
    assert reference.score(after).combined == pytest.approx((first * second) ** 0.5)

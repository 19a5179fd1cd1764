import numpy as np
import pytest
from numpy.testing import assert_allclose

from downramp.models.series import Series

RECORD = Series([0, 10, 20, 100], [1, 3, 5, 13])


def test_interpolation_leaves_gaps_and_the_outside_empty():
    assert_allclose(RECORD.at([-1, 5, 20, 60, 100, 101], 30), [np.nan, 2, 5, np.nan, 13, np.nan])


def test_a_held_value_ages():
    assert_allclose(RECORD.held([-1, 9, 10, 49, 51], 30), [np.nan, 1, 3, 5, np.nan])


def test_means_weigh_each_value_by_the_time_it_holds():
    assert_allclose(RECORD.means([-10, 5, 25, 90, 110]), [1, 3, 5, 9])


def test_a_short_mean_of_an_old_value_is_exact():
    assert_allclose(Series([0], [80]).means([1.7e9, 1.7e9 + 1e-3]), [80], rtol=1e-12)


@pytest.mark.parametrize("times, values", [([0, 0], [1, 2]), ([0, 1], [1, np.nan]), ([0], [1, 2])])
def test_a_malformed_series_is_refused(times, values):
    with pytest.raises(ValueError, match="series"):
        Series(times, values)

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import gamma

from downramp.models.errors import InputError
from downramp.models.groundwater.aquifer import river_bank
from downramp.models.groundwater.records import fill_gaps, simulate
from downramp.models.groundwater.wells import fit_well, usable_heads, without_slips
from downramp.models.series import DAY_S, HOUR_S, Series
from downramp.models.skill import nse

DAYS = 6000
TIMES_S = DAY_S * np.arange(DAYS)


def well(seed):
    """Heads made by gamma responses, a family that the fit does not have."""
    random = np.random.default_rng(seed)
    inputs = {
        "a": random.gamma(0.4, 5, DAYS),
        "b": (1.5 + 1.3 * np.sin(np.arange(DAYS) / 58.13)) * random.uniform(0.6, 1.4, DAYS),
        "c": np.repeat(random.uniform(1e4, 3e4, DAYS // 200), 200),
    }
    shapes = {"a": (0.4, 1.6, 60), "b": (-0.3, 1.6, 60), "c": (-4e-5, 0.6, 40)}
    head = np.full(DAYS, 12.0)
    for name, (gain, shape, days) in shapes.items():
        pulse = np.diff(gamma.cdf(np.arange(DAYS), shape, scale=days), prepend=0)
        head += gain * np.convolve(inputs[name] - inputs[name].mean(), pulse)[:DAYS]
    noise = lfilter([1], [1, -0.9], random.normal(0, 0.01, DAYS))
    read = np.sort(random.choice(np.arange(500, DAYS), 400, replace=False))
    records = {name: Series(TIMES_S, values) for name, values in inputs.items()}
    return Series(TIMES_S[read], (head + noise)[read]), records, head


@pytest.mark.parametrize("seed", [0, 1])
def test_gains_and_later_heads_are_found_from_irregular_readings(seed):
    head, records, truth = well(seed)
    model = fit_well(head.between(0, 4000 * DAY_S), records)
    assert model.gains[0] == pytest.approx([0.4, -0.3, -4e-5], rel=0.15)
    assert nse(truth[4000:], simulate(model, records)["head"].at(TIMES_S[4000:])) > 0.98


def test_inputs_may_be_shorter_than_the_heads_and_of_any_spacing():
    head, records, truth = well(2)
    records["a"] = records["a"].between(1500 * DAY_S, 5000 * DAY_S)
    records["c"] = Series(TIMES_S[::200], records["c"].values[::200])
    usable = usable_heads(head, records)
    assert 1800 * DAY_S < usable.times_s[0] < usable.times_s[-1] <= 5000 * DAY_S
    simulated = simulate(fit_well(usable, records), records)["head"]
    assert nse(truth[2000:5000], simulated.at(TIMES_S[2000:5000])) > 0.98


def test_a_well_beside_a_peaking_river_is_fitted_by_the_hour():
    random = np.random.default_rng(3)
    stage = np.repeat(random.uniform(0, 1, 240), 6)
    head = river_bank(distance_m=40).run(np.column_stack([stage, 0 * stage]), HOUR_S)[:, 0]
    times_s = HOUR_S * np.arange(1440)
    records = {"river": Series(times_s, stage)}
    model = fit_well(Series(times_s + HOUR_S, head).between(times_s[300], times_s[1000]), records)
    assert nse(head[1000:], simulate(model, records)["head"].values[1001:]) > 0.97


def test_lone_slips_are_left_out_and_nothing_else():
    head, _, _ = well(0)
    values = head.values.copy()
    values[[0, 100, 101]] = [0, 25, 0]
    kept = without_slips(Series(head.times_s, values))
    assert (kept.values == np.delete(values, [0, 100, 101])).all()


def test_a_gap_carries_on_pumping_but_not_a_storm():
    _, records, _ = well(0)
    kept = np.r_[:1050, 1100:DAYS]
    rain, pumping = records["a"].values.copy(), records["c"].values
    rain[1049] = 60
    filled = [fill_gaps(Series(TIMES_S[kept], x[kept])).values[1050:1100] for x in (rain, pumping)]
    assert filled[0].mean() == pytest.approx(2, abs=0.2)
    assert filled[1] == pytest.approx(pumping[1049], rel=0.12)


def test_records_that_cannot_give_a_model_are_refused():
    head, records, _ = well(0)
    with pytest.raises(InputError, match="need 32"):
        fit_well(Series(head.times_s[:20], head.values[:20]), records)
    with pytest.raises(InputError, match="input d never changes"):
        fit_well(head, records | {"d": Series(TIMES_S, np.full(DAYS, 0.1))})
    with pytest.raises(InputError, match="ends before input d begins"):
        usable_heads(head, records | {"d": Series(TIMES_S + 1e9, records["a"].values)})

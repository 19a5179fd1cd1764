import json
from dataclasses import replace

import control
import numpy as np
import pytest
from scipy.special import erfc

from downramp.models.errors import InputError
from downramp.models.groundwater.aquifer import river_bank
from downramp.models.groundwater.kalman import AquiferFilter, AquiferState
from downramp.models.series import DAY_S, HOUR_S

BANK = river_bank(distance_m=150, length_m=5000, transmissivity_m2s=0.02, storativity=0.1)


def test_a_rise_in_the_river_spreads_as_the_closed_form_says():
    times_s = DAY_S * np.arange(1, 11)
    head, exchange = BANK.run(np.tile([1.0, 0.0], (10, 1)), DAY_S).T
    assert head == pytest.approx(erfc(150 / np.sqrt(4 * 0.2 * times_s)), abs=1e-5)
    assert exchange == pytest.approx(-5000 * np.sqrt(0.02 * 0.1 / (np.pi * times_s)), rel=1e-3)


def test_all_recharge_reaches_the_river_in_the_end():
    assert BANK.gains[1] == pytest.approx([0, 1e-3 / DAY_S * 1500 * 5000], abs=1e-9)


@pytest.mark.parametrize("step_s", [900, DAY_S, 30 * DAY_S])
def test_a_step_agrees_with_python_control(step_s):
    sampled = control.c2d(control.ss(*BANK.matrices), step_s)
    phi, gamma = BANK.discrete(step_s)
    assert phi == pytest.approx(sampled.A, abs=1e-9)
    assert gamma == pytest.approx(sampled.B, abs=1e-9)


def test_impulse_responses_add_up_to_a_run():
    stage = np.random.default_rng(0).normal(size=50)
    pulse = BANK.impulse_response("stage", HOUR_S, 50)[:, 0]
    run = BANK.run(np.column_stack([stage, np.zeros(50)]), HOUR_S)[:, 0]
    assert np.convolve(stage, pulse)[:50] == pytest.approx(run, abs=1e-12)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"a": tuple(tuple(-x for x in row) for row in BANK.a)}, "not stable"),
        ({"c": BANK.c[:1]}, "c must have 2 rows"),
        ({"inputs": BANK.inputs[:1] * 2}, "same name"),
    ],
)
def test_an_impossible_model_is_refused(change, words):
    with pytest.raises(InputError, match=words):
        replace(BANK, **change)


def test_one_long_step_equals_many_quarter_hours():
    kalman = AquiferFilter(river_bank(modes=5))
    inputs = np.array([0.7, 2.0])
    fine = start = kalman.correct(kalman.start(), {"head": 0.1})
    for _ in range(5 * 96):
        fine = kalman.advance(fine, inputs, 900)
    coarse = kalman.advance(start, inputs, 5 * DAY_S)
    assert kalman.outputs(fine) == pytest.approx(kalman.outputs(coarse), rel=1e-8)
    assert kalman.errors(fine) == pytest.approx(kalman.errors(coarse), rel=1e-6)


def test_the_state_survives_json():
    kalman = AquiferFilter(BANK)
    state = kalman.correct(kalman.advance(kalman.start(), np.ones(2), DAY_S), {"head": 0.4})
    again = AquiferState.from_json(json.loads(json.dumps(state.to_json())))
    forecasts = [kalman.forecast(each, np.ones((3, 2)), HOUR_S) for each in (state, again)]
    assert (forecasts[0] == forecasts[1]).all()


def test_wells_make_up_for_recharge_that_nobody_measured():
    random, kalman = np.random.default_rng(1), AquiferFilter(BANK)
    stage = np.sin(np.arange(300) / 9)
    truth = BANK.run(np.column_stack([stage, np.full(300, 2.0)]), DAY_S)
    state, estimates = kalman.start(), []
    for level, head in zip(stage, truth[:, 0], strict=True):
        state = kalman.advance(state, np.array([level, 0.0]), DAY_S)
        estimates.append(kalman.outputs(state))
        state = kalman.correct(state, {"head": head + random.normal(0, 0.02)})
    unaided = BANK.run(np.column_stack([stage, np.zeros(300)]), DAY_S)
    before, after = (np.abs(y - truth)[100:].mean(axis=0) for y in (unaided, np.array(estimates)))
    assert after[0] < 0.2 * before[0]
    assert after[1] < before[1]  # the exchange, which no one measures
    assert kalman.drift(state)[0] == pytest.approx(truth[-1, 0] - unaided[-1, 0], abs=0.04)


def test_one_wild_reading_does_little_but_a_lasting_change_is_followed():
    kalman = AquiferFilter(BANK)

    def read(state, head, times):
        for _ in range(times):
            state = kalman.correct(kalman.advance(state, np.zeros(2), HOUR_S), {"head": head})
        return state

    calm = read(kalman.start(), 0.0, 48)
    assert abs(kalman.outputs(read(calm, 50.0, 1))[0]) < 0.2
    assert kalman.outputs(read(calm, 1.0, 72))[0] == pytest.approx(1.0, abs=0.05)

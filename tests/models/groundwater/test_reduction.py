import numpy as np
import pytest
from scipy.special import exp1

from benchmarks.groundwater import scenario, valley
from downramp.models.errors import InputError
from downramp.models.groundwater.aquifer import Input, Output
from downramp.models.groundwater.grid import FullModel
from downramp.models.groundwater.reduction import Response, grid_responses, reduce
from downramp.models.series import DAY_S

PUMPS = [Input("a", "m3/s", 0.0, 1.0), Input("b", "m3/s", 0.0, 1.0)]
WELLS = [Output("near_a", "m", 5.0), Output("near_b", "m", 7.0)]
TIMES_S = DAY_S * np.arange(400.0)


def run(*outputs):
    return Response(TIMES_S, np.ones(400), np.column_stack(outputs))


def store(days):
    return 1 - np.exp(-TIMES_S / (days * DAY_S))


def test_thirteen_by_thirteen_is_within_two_percent_on_an_unseen_scenario():
    full = FullModel(valley(cell_m=200))
    model = reduce(full.inputs, full.outputs, grid_responses(full)).model
    assert (len(model.inputs), len(model.outputs)) == (13, 13)
    assert model.order < 50
    for inputs, step_s in ((scenario(), DAY_S), (scenario()[::30], 30 * DAY_S)):
        truth = full.run(inputs, step_s)
        errors = np.abs(model.run(inputs, step_s) - truth).max(axis=0)
        assert (errors < 0.02 * np.abs(truth - full.y_ref).max(axis=0)).all()
    assert model.gains[-1, 5:] == pytest.approx(-1, abs=0.01)  # the river pays for all pumping


def test_two_stores_are_found_and_weak_pairs_dropped():
    result = reduce(
        PUMPS, WELLS, [run(-store(10), -1e-6 * store(90)), run(0 * TIMES_S, -store(40))]
    )
    assert result.kept.tolist() == [[True, False], [False, True]]
    poles = np.linalg.eigvals(result.model.a)
    assert np.sort(-1 / poles.real / DAY_S)[-2:] == pytest.approx([10, 40], rel=0.01)
    assert result.unsettled < 0.01


def test_a_pulse_and_rounded_heads_serve_as_well_as_a_step():
    def theis(times_s):
        return -exp1(2 * DAY_S / times_s.clip(1.0))

    pulse = (TIMES_S < 100 * DAY_S) * 1.0
    heads = (theis(TIMES_S) - theis(TIMES_S - 100 * DAY_S)).round(2)
    result = reduce(PUMPS[:1], WELLS[:1], [Response(TIMES_S, pulse, heads[:, None])])
    step = result.model.run(np.ones((399, 1)), DAY_S)[:, 0] - 5
    assert step == pytest.approx(theis(TIMES_S[1:]), abs=0.03)


def test_a_run_that_has_not_settled_is_told_apart():
    assert reduce(PUMPS[:1], WELLS[:1], [run(store(500))]).unsettled > 0.1


def test_the_reported_error_is_the_real_one():
    response = run(store(2) + store(60))
    result = reduce(PUMPS[:1], WELLS[:1], [response], max_states=1)
    answer = result.model.run(np.ones((399, 1)), DAY_S) - 5
    real = np.abs(answer - response.outputs[1:]).max() / response.outputs.max()
    assert result.error == pytest.approx(real)
    assert real > 0.05


def test_an_output_that_never_answers_is_refused():
    with pytest.raises(InputError, match="near_b answers to no input"):
        reduce(PUMPS[:1], WELLS, [run(store(5), 0 * TIMES_S)])

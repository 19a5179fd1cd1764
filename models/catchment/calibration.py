"""Choose a structure by a split-sample test (Klemeš 1986), then fit it to the whole record."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares
from scipy.stats import qmc

from downramp.models.catchment.model import Catchment, Runoff, State, mean_state
from downramp.models.catchment.snow import Snow
from downramp.models.catchment.stores import Channel
from downramp.models.catchment.updating import with_best_correction
from downramp.models.catchment.weather import MONTHS, YEAR_D, Climate, Weather, month_of
from downramp.models.series import DAY_S, Floats
from downramp.models.skill import nse

SETTLING_D = 30.0  # the start of a record is not scored: the state before it is a guess
CORRECTION_TRIAL_D = 5 * YEAR_D
SAMPLES = 256
STARTS = 5
FIRST_ITERATIONS, ITERATIONS = 8, 40
FLOW_POWER = 0.8  # errors are taken on flow to this power, so that low flows count too
PULL = 0.04  # keeps a parameter that the record says nothing about in the middle of its range


@dataclass(frozen=True, eq=False)
class Record:
    """What a catchment is fitted to. The flow is NaN where it is not to be scored."""

    weather: Weather
    flow_m3s: Floats
    area_km2: float
    climate: Climate
    snowy: bool
    band_heights_m: tuple[float, ...] | None = None


@dataclass(frozen=True, eq=False)
class Trial:
    """One structure, fitted to each half of the record. The flow is each fit's in the other."""

    structure: type[Runoff]
    points: list[Floats]
    flow_m3s: Floats
    validation_nse: float


@dataclass(frozen=True, eq=False)
class Calibration:
    """The trials, best first, and the best structure fitted to the whole record."""

    trials: list[Trial]
    model: Catchment
    fitted_nse: float


def calibrate(
    record: Record,
    structures: Sequence[type[Runoff]],
    spread: Callable[[Callable[[Any], Floats], Sequence[Any]], Iterable[Floats]] = map,
) -> Calibration:
    """`spread` is a `map` for the independent searches: two for each structure."""
    scored = np.flatnonzero(np.isfinite(record.flow_m3s))
    scored = scored[scored >= SETTLING_D * DAY_S / record.weather.step_s]
    halves = [
        _Problem(record, structure, half)
        for structure in structures
        for half in np.array_split(scored, 2)
    ]
    points = list(spread(_Problem.search, halves))
    trials = [
        _split_sample_test(halves[first : first + 2], points[first : first + 2], scored)
        for first in range(0, len(halves), 2)
    ]
    trials.sort(key=lambda trial: -trial.validation_nse)
    whole = _Problem(record, trials[0].structure, scored)
    point = whole.best_of(trials[0].points)
    model = _with_states(whole.model(point), record.weather)
    recent = slice(-round(CORRECTION_TRIAL_D * DAY_S / record.weather.step_s), None)
    model = with_best_correction(model, record.weather[recent], record.flow_m3s[recent])
    return Calibration(trials, model, nse(record.flow_m3s[scored], whole.simulate(point)))


def _split_sample_test(
    halves: Sequence[_Problem], points: list[Floats], scored: NDArray[np.intp]
) -> Trial:
    record, structure = halves[0].record, halves[0].structure
    flow_m3s = np.full(len(record.weather), np.nan)
    flow_m3s[scored] = np.concatenate(
        (halves[0].simulate(points[1]), halves[1].simulate(points[0]))
    )
    return Trial(structure, points, flow_m3s, nse(record.flow_m3s, flow_m3s))


class _Problem:
    """Least squares over the unit cube of the channel's, a structure's and snow's parameters."""

    def __init__(self, record: Record, structure: type[Runoff], scored: NDArray[np.intp]) -> None:
        self.record, self.structure = record, structure
        self.size = 1 + len(structure.ranges()) + record.snowy * len(Snow.ranges())
        lead = _lead_in(record.weather, scored[0])
        self.weather = record.weather[np.concatenate((lead, np.arange(scored[0], scored[-1] + 1)))]
        self.scored = scored - scored[0] + len(lead)
        self.target = record.flow_m3s[scored] ** FLOW_POWER
        self.scale = float(np.nanstd(record.flow_m3s**FLOW_POWER) * np.sqrt(len(scored)))

    def model(self, point: Floats) -> Catchment:
        record, shares = self.record, point.tolist()
        first_of_snow = 1 + len(self.structure.ranges())
        snow = None
        if record.snowy:
            snow = Snow.from_unit_cube(shares[first_of_snow:], band_heights_m=record.band_heights_m)
        runoff = self.structure.from_unit_cube(shares[1:first_of_snow])
        channel = Channel.from_unit_cube(shares[:1])
        step_s = record.weather.step_s
        return Catchment(record.area_km2, step_s, snow, runoff, channel, record.climate)

    def simulate(self, point: Floats) -> Floats:
        """The flow in the scored steps."""
        model = self.model(point)
        run = model.run(model.initial_state(self.weather.times_s[0]), self.weather)
        return run.flow_m3s[self.scored]

    def errors(self, point: Floats) -> Floats:
        misfit = (self.simulate(point) ** FLOW_POWER - self.target) / self.scale
        return np.concatenate((misfit, PULL * (point - 0.5)))

    def search(self) -> Floats:
        """Sample the cube, descend a little from the best samples, and finish the best two."""
        samples = qmc.Sobol(self.size, seed=0).random(SAMPLES)
        costs = [np.sum(self.errors(sample) ** 2) for sample in samples]
        starts = [self._descend(samples[i], FIRST_ITERATIONS) for i in np.argsort(costs)[:STARTS]]
        starts.sort(key=lambda found: found[1])
        return self.best_of([point for point, _ in starts[:2]])

    def best_of(self, starts: Sequence[Floats]) -> Floats:
        ends = [self._descend(start, ITERATIONS) for start in starts]
        return min(ends, key=lambda found: found[1])[0]

    def _descend(self, start: Floats, iterations: int) -> tuple[Floats, float]:
        found = least_squares(self.errors, start, bounds=(0, 1), ftol=1e-4, max_nfev=iterations)
        return found.x, found.cost


def _lead_in(weather: Weather, first: int) -> NDArray[np.intp]:
    """Steps that fill the stores before `first`: the year before it, or the first year twice."""
    year = round(YEAR_D * DAY_S / weather.step_s)
    if first >= year:
        return np.arange(first - year, first)
    return np.concatenate((np.arange(min(year, len(weather))), np.arange(first)))


def _with_states(model: Catchment, weather: Weather) -> Catchment:
    """Add the states from which later runs can start."""
    state = model.run(model.initial_state(weather.times_s[0]), weather[_lead_in(weather, 0)]).state
    by_month: list[list[State]] = [[] for _ in range(MONTHS)]
    stride = round(3 * DAY_S / weather.step_s)
    for first in range(0, len(weather), stride):
        by_month[month_of(weather.times_s[first])].append(state)
        state = model.run(state, weather[first : first + stride]).state
    all_states = [state for states in by_month for state in states]
    usual = tuple(mean_state(tuple(states or all_states)) for states in by_month)
    end_s = float(weather.times_s[-1] + weather.step_s)
    return replace(model, usual_states=usual, last_state=state, last_time_s=end_s)

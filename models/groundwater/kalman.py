"""An aquifer step by step, corrected from observation wells (Kalman 1960).

The filter allows for two kinds of error. The inputs are uncertain, which moves the states, so a
well also corrects its neighbours and the exchange with the river. And each output has an offset
of its own that fades slowly, for whatever the model lacks.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag, solve_continuous_lyapunov

from downramp.models.groundwater.aquifer import Aquifer
from downramp.models.series import DAY_S, Floats

INPUT_ERROR = 0.2  # of an input's spread, as the error of a day's mean
OFFSET_MEMORY_S = 60 * DAY_S
LEAST_OFFSET_M = 0.05
OUTLIER_SIGMAS = 4.0


@dataclass(frozen=True, eq=False)
class AquiferState:
    """All that the filter remembers. `unaided` is the state that no well has corrected."""

    mean: Floats  # the model's states, then an offset for each output
    covariance: Floats
    unaided: Floats
    inputs: Floats

    def to_json(self) -> dict[str, Any]:
        return {name: value.tolist() for name, value in vars(self).items()}

    @classmethod
    def from_json(cls, saved: Mapping[str, Any]) -> AquiferState:
        return cls(**{name: np.array(value, dtype=float) for name, value in saved.items()})


@dataclass(frozen=True)
class AquiferFilter:
    """Moves an `AquiferState` through time and readings. It keeps no state itself."""

    model: Aquifer
    well_error_m: float = 0.02

    def start(self, inputs: Floats | None = None) -> AquiferState:
        """Settled under these inputs (by default the reference), and unsure of it."""
        a, b, _, _ = self.model.matrices
        inputs = self.model.u_ref if inputs is None else inputs
        x = np.linalg.solve(a, b @ (self.model.u_ref - inputs)).astype(float)
        mean = np.concatenate([x, np.zeros(len(self.model.outputs))])
        return AquiferState(mean, self._climate / INPUT_ERROR**2, x, inputs)

    def advance(self, state: AquiferState, inputs: Floats, step_s: float) -> AquiferState:
        """The state a step later. Two half steps give the same as one whole, covariance too."""
        phi, gamma = self.model.discrete(step_s)
        push = gamma @ (inputs - self.model.u_ref)
        offsets = len(self.model.outputs)
        move = block_diag(phi, np.exp(-step_s / OFFSET_MEMORY_S) * np.eye(offsets))
        return AquiferState(
            mean=move @ state.mean + np.pad(push, (0, offsets)),
            covariance=self._climate + move @ (state.covariance - self._climate) @ move.T,
            unaided=phi @ state.unaided + push,
            inputs=inputs,
        )

    def correct(self, state: AquiferState, heads_m: Mapping[str, float]) -> AquiferState:
        """Take in well readings, by output name.

        A reading far from what was expected counts for less, so one wild value does little harm
        while a lasting change is still followed.
        """
        for name, head_m in heads_m.items():
            index = self.model.output_names.index(name)
            row = self._observation[index]
            surprise = head_m - self.outputs(state)[index]
            shared = state.covariance @ row
            expected = row @ shared + self.well_error_m**2
            variance = expected * max(1.0, abs(surprise) / (OUTLIER_SIGMAS * np.sqrt(expected)))
            covariance = state.covariance - np.outer(shared, shared) / variance
            state = replace(
                state,
                mean=state.mean + shared * surprise / variance,
                covariance=(covariance + covariance.T) / 2,
            )
        return state

    def outputs(self, state: AquiferState) -> Floats:
        """The best estimate of each output."""
        x, offsets = np.split(state.mean, [self.model.order])
        return self.model.observe(x, state.inputs) + offsets

    def errors(self, state: AquiferState) -> Floats:
        """The standard error of each output's estimate."""
        variances = np.diag(self._observation @ state.covariance @ self._observation.T)
        return np.sqrt(variances.clip(0))

    def drift(self, state: AquiferState) -> Floats:
        """How far the wells have pulled each output from what the model alone would say."""
        return self.outputs(state) - self.model.observe(state.unaided, state.inputs)

    def forecast(self, state: AquiferState, inputs: Floats, step_s: float) -> Floats:
        """The outputs after each coming step, given a row of inputs for each."""
        x, offsets = np.split(state.mean, [self.model.order])
        fading = np.exp(-step_s * np.arange(1, len(inputs) + 1) / OFFSET_MEMORY_S)
        return self.model.run(inputs, step_s, x) + np.outer(fading, offsets)

    @cached_property
    def _observation(self) -> Floats:
        return np.hstack([self.model.matrices[2], np.eye(len(self.model.outputs))])

    @cached_property
    def _climate(self) -> Floats:
        """The covariance that the errors settle at when no well is read."""
        a, b, _, _ = self.model.matrices
        noise = b * [INPUT_ERROR * port.spread for port in self.model.inputs]
        states = solve_continuous_lyapunov(a, -DAY_S * noise @ noise.T)
        offsets = [
            max(port.error, LEAST_OFFSET_M) if port.unit == "m" else 0.0
            for port in self.model.outputs
        ]
        return block_diag((states + states.T) / 2, np.diag(np.square(offsets)))

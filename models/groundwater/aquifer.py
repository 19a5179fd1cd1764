"""The reduced aquifer: a stable linear system in continuous time, so any step suits it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm

from downramp.models.errors import InputError
from downramp.models.series import DAY_S, Floats

Matrix = tuple[tuple[float, ...], ...]

MAX_STATES = 200


def rows(array: ArrayLike) -> Matrix:
    """An array in the form in which a model stores it."""
    return tuple(map(tuple, np.asarray(array, dtype=float).tolist()))


@dataclass(frozen=True)
class Input:
    """A river stage, a recharge or a pumping rate, with its usual value and variation.

    `lead` tells how its record is stamped: 0 where a value holds from its time onward, 1 where
    it describes the interval before its time, as a rain gauge's reading does.
    """

    name: str
    unit: str | None
    reference: float
    spread: float
    lead: float = 0.0

    def __post_init__(self) -> None:
        if not (self.spread > 0 and 0 <= self.lead <= 1):
            raise InputError("spread must be above 0, and lead between 0 and 1")


@dataclass(frozen=True)
class Output:
    """A head or an exchange flow, with its value at rest and the model's typical error."""

    name: str
    unit: str
    reference: float
    error: float = 0.0


@dataclass(frozen=True)
class Trajectory:
    """A reference run that varies in time: a row of inputs and of outputs for each time."""

    times_s: tuple[float, ...]
    inputs: Matrix
    outputs: Matrix


@dataclass(frozen=True)
class Aquifer:
    """Deviations from a reference (Rauschenbach 2016, equation 2.192 and figure 2.18):

        dx/dt = A·x + B·(u − u_ref)
            y = C·x + D·(u − u_ref) + y_ref

    Time is in seconds, and x = 0 is the aquifer at rest. Inputs are constant within a step, and
    outputs are those at its end.
    """

    inputs: tuple[Input, ...]
    outputs: tuple[Output, ...]
    a: Matrix
    b: Matrix
    c: Matrix
    d: Matrix
    trajectory: Trajectory | None = None

    def __post_init__(self) -> None:
        n, m, p = len(self.a), len(self.inputs), len(self.outputs)
        if not (0 < n <= MAX_STATES and m and p):
            raise InputError(f"an aquifer needs an input, an output and 1 to {MAX_STATES} states")
        if len(set(self.input_names)) < m or len(set(self.output_names)) < p:
            raise InputError("two inputs or two outputs have the same name")
        shapes = {"a": (self.a, n, n), "b": (self.b, n, m), "c": (self.c, p, n)}
        shapes["d"] = (self.d, p, m)
        if run := self.trajectory:
            if len(run.times_s) < 2 or not (np.diff(run.times_s) > 0).all():
                raise InputError("the times of the trajectory must rise")
            shapes["trajectory.inputs"] = (run.inputs, len(run.times_s), m)
            shapes["trajectory.outputs"] = (run.outputs, len(run.times_s), p)
        for name, (matrix, height, width) in shapes.items():
            if [len(row) for row in matrix] != [width] * height or not np.isfinite(matrix).all():
                raise InputError(f"{name} must have {height} rows of {width} finite numbers")
        if not (np.linalg.eigvals(self.a).real < 0).all():
            raise InputError("the aquifer is not stable: its heads would grow without end")

    @property
    def input_names(self) -> list[str]:
        return [port.name for port in self.inputs]

    @property
    def output_names(self) -> list[str]:
        return [port.name for port in self.outputs]

    @property
    def order(self) -> int:
        return len(self.a)

    @cached_property
    def matrices(self) -> tuple[Floats, Floats, Floats, Floats]:
        """A, B, C and D, as `control.ss` takes them."""
        return np.array(self.a), np.array(self.b), np.array(self.c), np.array(self.d)

    @cached_property
    def u_ref(self) -> Floats:
        return np.array([port.reference for port in self.inputs])

    @cached_property
    def y_ref(self) -> Floats:
        return np.array([port.reference for port in self.outputs])

    @property
    def memory_s(self) -> float:
        """The slowest time constant."""
        return float(-1 / np.linalg.eigvals(self.a).real.max())

    @property
    def gains(self) -> Floats:
        """The lasting change of each output (row) for one unit more of each input (column)."""
        a, b, c, d = self.matrices
        return d - c @ np.linalg.solve(a, b)

    def discrete(self, step_s: float) -> tuple[Floats, Floats]:
        """Φ and Γ of x[k+1] = Φ·x[k] + Γ·(u[k] − u_ref), exact for a step of any length."""
        a, b, _, _ = self.matrices
        phi = expm(a * step_s)
        return phi, np.linalg.solve(a, (phi - np.eye(self.order)) @ b)

    def observe(self, x: Floats, inputs: Floats) -> Floats:
        """The outputs in a state, or in each row of states."""
        _, _, c, d = self.matrices
        return x @ c.T + (inputs - self.u_ref) @ d.T + self.y_ref

    def states(self, inputs: Floats, step_s: float, x: Floats | None = None) -> Floats:
        """The state after each step, given a row of inputs for each; from rest unless told."""
        phi, gamma = self.discrete(step_s)
        states = (inputs - self.u_ref) @ gamma.T
        before = np.zeros(self.order) if x is None else x
        for state in states:
            state += phi @ before
            before = state
        return states

    def run(self, inputs: Floats, step_s: float, x: Floats | None = None) -> Floats:
        """The outputs after each step, given a row of inputs for each; from rest unless told."""
        return self.observe(self.states(inputs, step_s, x), inputs)

    def impulse_response(self, source: str, step_s: float, steps: int) -> Floats:
        """Row k: how the outputs after step k change with one unit more of an input in step 0."""
        pulse = np.tile(self.u_ref, (steps, 1))
        pulse[0, self.input_names.index(source)] += 1
        return self.run(pulse, step_s) - self.y_ref


def river_bank(
    distance_m: float = 150.0,
    width_m: float = 1500.0,
    length_m: float = 5000.0,
    transmissivity_m2s: float = 0.02,
    storativity: float = 0.1,
    stage_m: float = 0.0,
    modes: int = 30,
) -> Aquifer:
    """A strip of aquifer between a river and a valley wall, from its closed form.

    This is equation 2.115 in one dimension, as a sine series whose fast remainder acts at once.
    Inputs: `stage` (m) and `recharge` (mm/d). Outputs: `head` (m) at a distance from the bank,
    and `exchange` (m³/s) into the river.
    """
    wave = (2 * np.arange(modes) + 1) * np.pi / (2 * width_m)
    rate = transmissivity_m2s / storativity * wave**2
    mm_per_day = 1e-3 / DAY_S
    # Each state is the level toward which its mode has so far been drawn.
    b = np.column_stack([rate, np.full(modes, mm_per_day / storativity)])
    shape = 2 / (width_m * wave)
    c = np.array([shape * np.sin(wave * distance_m), shape * wave * transmissivity_m2s * length_m])
    unfilled = 1 - np.sum(shape / wave) / width_m  # the last mode stores the remainder's water
    c[1, -1] += rate[-1] * unfilled * storativity * width_m * length_m
    mound_m = mm_per_day * distance_m * (width_m - distance_m / 2) / transmissivity_m2s
    gains = np.array([[1.0, mound_m], [0.0, mm_per_day * width_m * length_m]])
    return Aquifer(
        inputs=(Input("stage", "m", stage_m, 0.5), Input("recharge", "mm/d", 0.0, 2.0)),
        outputs=(Output("head", "m", stage_m), Output("exchange", "m3/s", 0.0)),
        a=rows(np.diag(-rate)),
        b=rows(b),
        c=rows(c),
        d=rows(gains - c @ (b / rate[:, None])),
    )

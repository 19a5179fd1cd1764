"""A 2D aquifer on square cells (Rauschenbach 2016, equation 2.115, integrated over depth):

    S·∂h/∂t − div(T·grad h) = recharge − pumping + leakage from rivers

Finite volumes make it  M·dh/dt = −K·h + B·u + f,  y = C·h + D·u + g.  Edges pass no water unless
a `FixedHead` lies along them. Coordinates are metres from the south-west corner.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from downramp.models.errors import InputError
from downramp.models.groundwater.aquifer import Input, Output
from downramp.models.series import DAY_S, Floats

MAX_CELLS = 1_000_000
MM_PER_DAY = 1e-3 / DAY_S
_STIFF = 1e6  # a fixed head is a leaky one, this many times leakier than the aquifer

Point = tuple[float, float]
Box = tuple[float, float, float, float]  # west, south, east, north
Cells = NDArray[np.intp]


@dataclass(frozen=True)
class Zone:
    """Other ground within a box. Later zones cover earlier ones."""

    box_m: Box
    transmissivity_m2s: float
    storativity: float


@dataclass(frozen=True)
class River:
    """A leaky line (equation 2.114, second kind). Its stage is an input; its gain, an output.

    Each metre of it passes `conductance_m_per_s` m³/s for each metre of head. The stage is that
    at the first point, and the water surface is `fall_m` lower at the last.
    """

    name: str
    path_m: tuple[Point, ...]
    stage_m: float
    conductance_m_per_s: float
    fall_m: float = 0.0


@dataclass(frozen=True)
class FixedHead:
    """A line whose head never changes (equation 2.114, first kind)."""

    path_m: tuple[Point, ...]
    head_m: float


@dataclass(frozen=True)
class Pump:
    name: str
    at_m: Point
    rate_m3s: float


@dataclass(frozen=True)
class Recharge:
    """Water that reaches the aquifer within a box, or everywhere."""

    name: str
    rate_mm_per_day: float
    box_m: Box | None = None


@dataclass(frozen=True)
class Well:
    """The head at a point, or else the mean head within a box, or else of the whole aquifer."""

    name: str
    at_m: Point | None = None
    box_m: Box | None = None


@dataclass(frozen=True)
class Grid:
    """The aquifer's description. `anisotropy` is T northward divided by T eastward."""

    size_m: Point
    cell_m: float
    transmissivity_m2s: float
    storativity: float
    anisotropy: float = 1.0
    zones: tuple[Zone, ...] = ()
    rivers: tuple[River, ...] = ()
    fixed_heads: tuple[FixedHead, ...] = ()
    pumps: tuple[Pump, ...] = ()
    recharges: tuple[Recharge, ...] = ()
    wells: tuple[Well, ...] = ()

    def __post_init__(self) -> None:
        cells = np.array(self.size_m) / self.cell_m
        if cells.prod() > MAX_CELLS:
            raise InputError(f"{cells.prod():,.0f} cells are over {MAX_CELLS:,}; raise cell_m")
        if cells.min() < 1 or not np.allclose(cells, cells.round(), rtol=0, atol=1e-6):
            raise InputError("size_m must be a whole number of cells each way; change cell_m")
        if not (self.rivers or self.fixed_heads):
            raise InputError("water has no way in or out; add a river or a fixed head")
        if not (self.rivers or self.pumps or self.recharges):
            raise InputError("nothing drives the aquifer; add a river, a pump or a recharge")
        if not (self.rivers or self.wells):
            raise InputError("nothing is observed; add a well")

    @property
    def shape(self) -> tuple[int, int]:
        """Cells eastward and northward."""
        return round(self.size_m[0] / self.cell_m), round(self.size_m[1] / self.cell_m)

    @property
    def cells(self) -> int:
        return self.shape[0] * self.shape[1]

    def within(self, box_m: Box | None) -> Floats:
        """The share of each cell that lies in a box."""
        if box_m is None:
            return np.ones(self.cells)
        east, north = (
            np.diff(np.arange(count + 1).clip(low / self.cell_m, high / self.cell_m))
            for count, low, high in zip(self.shape, box_m[:2], box_m[2:], strict=True)
        )
        if not (east.any() and north.any()):
            raise InputError(
                f"the box {list(box_m)} covers no cell; write it as [west, south, east, north]"
            )
        return np.outer(east, north).ravel()

    def around(self, point_m: Point) -> Floats:
        """A point's share in each cell: bilinear among the four nearest centres."""
        self._check_inside(point_m)
        east, north = (
            (1 - np.abs(np.arange(count) - np.clip(x / self.cell_m - 0.5, 0, count - 1))).clip(0)
            for count, x in zip(self.shape, point_m, strict=True)
        )
        return np.outer(east, north).ravel()

    def along(self, path_m: tuple[Point, ...]) -> tuple[Cells, Floats]:
        """A line cut into short pieces: the cell that each lies in, and its length."""
        for point in path_m:
            self._check_inside(point)
        middles, lengths = [], []
        for start, end in pairwise(np.array(path_m)):
            length = float(np.linalg.norm(end - start))
            count = int(np.ceil(16 * length / self.cell_m))
            middles.append(start + np.outer(np.arange(count) + 0.5, end - start) / max(count, 1))
            lengths += [length / max(count, 1)] * count
        if not lengths:
            raise InputError("a path_m has no length; give two different points or more")
        index = (np.vstack(middles) // self.cell_m).astype(int).T
        return np.ravel_multi_index(tuple(index), self.shape, mode="clip"), np.array(lengths)

    def _check_inside(self, point_m: Point) -> None:
        if not all(0 <= x <= size for x, size in zip(point_m, self.size_m, strict=True)):
            raise InputError(
                f"the point {list(point_m)} lies outside the aquifer, which reaches from [0, 0] "
                f"to {list(self.size_m)}"
            )


class FullModel:
    """A grid's equations, solved about the steady state under its reference inputs."""

    def __init__(self, grid: Grid) -> None:
        transmissivity, storativity = _ground(grid)
        self._mass = storativity * grid.cell_m**2
        leak, fixed = np.zeros(grid.cells), np.zeros(grid.cells)
        for line in grid.fixed_heads:
            cells = np.unique(grid.along(line.path_m)[0])
            leak[cells] += _STIFF * transmissivity[cells]
            fixed[cells] += _STIFF * transmissivity[cells] * line.head_m
        beds = [_bed(grid, river) for river in grid.rivers]
        for conductance, fall in beds:
            leak += conductance
            fixed -= fall
        self._stiffness = _between_cells(grid, transmissivity) + sparse.diags(leak)
        sources = _sources(grid, [conductance for conductance, _ in beds])
        self.inputs = tuple(port for port, _ in sources)
        self.u_ref = np.array([port.reference for port in self.inputs])
        self._b = sparse.vstack([sparse.csr_array(row[None]) for _, row in sources]).T.tocsr()

        gauges = [_gauge(grid, well) for well in grid.wells] + [row for row, _ in beds]
        self._c = sparse.vstack([sparse.csr_array(row[None]) for row in gauges]).tocsr()
        self._d = np.zeros((len(gauges), len(sources)))
        steady = _factorise(self._stiffness)
        self.heads_m = steady.solve(self._b @ self.u_ref + fixed)
        self.y_ref = self._c @ self.heads_m
        for river, (conductance, fall) in enumerate(beds):
            self._d[len(grid.wells) + river, river] = -conductance.sum()
            self.y_ref[len(grid.wells) + river] += fall.sum()
        self.y_ref += self._d @ self.u_ref
        names = [(well.name, "m") for well in grid.wells]
        names += [(f"{river.name}_exchange", "m3/s") for river in grid.rivers]
        self.outputs = tuple(
            Output(name, unit, float(value))
            for (name, unit), value in zip(names, self.y_ref, strict=True)
        )
        self.memory_s = self._slowest_mode_s(steady)

    def run(self, inputs: Floats, step_s: float, substeps: int = 4) -> Floats:
        """The outputs after each step, given a row of inputs for each.

        It takes a few substeps for the flow through a river's bed to follow a jump in stage.
        """
        advance = self._stepper(step_s / substeps)
        rise, outputs = np.zeros((len(self._mass), 1)), []
        for change in inputs - self.u_ref:
            for _ in range(substeps):
                rise = advance(rise, self._b @ change[:, None])
            outputs.append(self._c @ rise[:, 0] + self._d @ change)
        return np.array(outputs) + self.y_ref

    def step_responses(self, first_s: float) -> tuple[Floats, Floats]:
        """Times from 0 until all has settled, and the outputs' change at each (time, output,
        input) after one spread more of each input. The steps lengthen as the changes slow."""
        spreads = np.array([port.spread for port in self.inputs])
        source = self._b.toarray() * spreads
        rise = np.zeros_like(source)
        times_s, responses = [0.0], [np.zeros_like(self._d)]
        step_s = min(first_s, self.memory_s / 50) / 6
        while times_s[-1] < 6 * self.memory_s:
            advance = self._stepper(step_s)
            for _ in range(10):
                rise = advance(rise, source)
                times_s.append(times_s[-1] + step_s)
                responses.append(self._c @ rise + self._d * spreads)
            step_s *= 3
        del times_s[1:6], responses[1:6]  # these only let the scheme's start die away
        return np.array(times_s), np.array(responses)

    def _stepper(self, step_s: float) -> Callable[[Floats, Floats], Floats]:
        """Alexander's (1977) two-stage scheme: of second order, and it damps the fast modes."""
        gamma = 1 - np.sqrt(0.5)
        inertia = self._mass[:, None] / (gamma * step_s)
        solve = _factorise(self._stiffness + sparse.diags(inertia[:, 0])).solve

        def advance(rise: Floats, source: Floats) -> Floats:
            stage = solve(inertia * rise + source)
            return solve(inertia * (rise + (1 / gamma - 1) * (stage - rise)) + source)

        return advance

    def _slowest_mode_s(self, steady: SuperLU) -> float:
        """By inverse iteration."""
        mode = np.ones(len(self._mass))
        for _ in range(12):
            mode = steady.solve(self._mass * mode / mode.max())
        return float(mode.max())


def _factorise(matrix: sparse.sparray) -> SuperLU:
    """The matrix is symmetric and diagonally dominant, so it needs no pivoting."""
    return splu(
        matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
    )


def _ground(grid: Grid) -> tuple[Floats, Floats]:
    transmissivity = np.full(grid.cells, grid.transmissivity_m2s, dtype=float)
    storativity = np.full(grid.cells, grid.storativity, dtype=float)
    for zone in grid.zones:
        share = grid.within(zone.box_m)
        transmissivity = 1 / ((1 - share) / transmissivity + share / zone.transmissivity_m2s)
        storativity += share * (zone.storativity - storativity)
    return transmissivity, storativity


def _between_cells(grid: Grid, transmissivity: Floats) -> sparse.sparray:
    """K of the flow between neighbours, through the harmonic mean of their transmissivities."""
    index = np.arange(grid.cells).reshape(grid.shape)
    one = np.append(index[:-1], index[:, :-1])
    other = np.append(index[1:], index[:, 1:])
    conductance = 2 / (1 / transmissivity[one] + 1 / transmissivity[other])
    conductance[index[1:].size :] *= grid.anisotropy
    links = sparse.coo_array((conductance, (one, other)), shape=(grid.cells, grid.cells))
    links = links + links.T
    return sparse.diags(links.sum(axis=1)) - links


def _bed(grid: Grid, river: River) -> tuple[Floats, Floats]:
    """The bed's conductance in each cell, and that times how far the surface has fallen there."""
    cells, lengths = grid.along(river.path_m)
    conductances = river.conductance_m_per_s * lengths
    falls = river.fall_m * (lengths.cumsum() - lengths / 2) / lengths.sum()
    return (
        np.bincount(cells, conductances, grid.cells).astype(float),
        np.bincount(cells, conductances * falls, grid.cells).astype(float),
    )


def _sources(grid: Grid, beds: list[Floats]) -> list[tuple[Input, Floats]]:
    """Each input, with the m³/s that one unit of it brings to each cell."""
    sources = [
        (Input(river.name, "m", river.stage_m, 0.5), bed)
        for river, bed in zip(grid.rivers, beds, strict=True)
    ]
    for recharge in grid.recharges:
        rate = recharge.rate_mm_per_day
        area_m2 = grid.within(recharge.box_m) * grid.cell_m**2
        port = Input(recharge.name, "mm/d", rate, abs(rate) or 1.0)
        sources.append((port, area_m2 * MM_PER_DAY))
    for pump in grid.pumps:
        port = Input(pump.name, "m3/s", pump.rate_m3s, abs(pump.rate_m3s) or 0.05)
        sources.append((port, -grid.around(pump.at_m)))
    return sources


def _gauge(grid: Grid, well: Well) -> Floats:
    if well.at_m and well.box_m:
        raise InputError(f"well {well.name} has both at_m and box_m; keep one")
    weights = grid.around(well.at_m) if well.at_m else grid.within(well.box_m)
    return weights / weights.sum()

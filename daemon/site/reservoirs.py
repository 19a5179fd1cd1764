"""`[reservoirs.NAME]`."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from downramp.daemon.site.section import Name, NonNegative, Section
from downramp.models.reservoir import Reservoir


class ReservoirSection(Section):
    levels_m: Annotated[list[float], Field(min_length=2)]
    volumes_m3: Annotated[list[NonNegative], Field(min_length=2)]
    initial_level_m: float | None = None
    min_level_m: float | None = None
    max_level_m: float | None = None
    target_level_m: float | None = None
    water_value_per_mwh: NonNegative | None = None
    low_inflow_m3s: NonNegative | None = None
    level_signal: Name | None = None
    inflow_signal: Name | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.levels_m) != len(self.volumes_m3):
            raise ValueError("levels_m and volumes_m3 must have the same length")
        for key in ("levels_m", "volumes_m3"):
            if any(upper <= lower for lower, upper in pairwise(getattr(self, key))):
                raise ValueError(f"{key} must rise from each entry to the next")
        bottom, top = self.levels_m[0], self.levels_m[-1]
        for key in ("initial_level_m", "min_level_m", "max_level_m"):
            if (level := getattr(self, key)) is not None and not bottom <= level <= top:
                raise ValueError(
                    f"{key} is {level:g}, outside levels_m ({bottom:g} to {top:g}); "
                    "correct it or extend the table"
                )
        built = self.build("")
        if built.min_level_m >= built.max_level_m:
            raise ValueError("min_level_m must be below max_level_m")
        target = self.target_level_m
        if target is not None and not built.min_level_m <= target <= built.max_level_m:
            raise ValueError("target_level_m must lie between the lowest and the highest level")
        return self

    def build(self, name: str) -> Reservoir:
        return Reservoir(
            name,
            tuple(self.levels_m),
            tuple(self.volumes_m3),
            self.levels_m[0] if self.min_level_m is None else self.min_level_m,
            self.levels_m[-1] if self.max_level_m is None else self.max_level_m,
            self.target_level_m,
            self.water_value_per_mwh,
        )

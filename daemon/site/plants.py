"""`[plants.NAME]`."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from downramp.controllers.footing import Following
from downramp.daemon.site.section import (
    Duration,
    Name,
    NonNegative,
    Positive,
    Section,
    duration,
)
from downramp.models.plant import Plant


class PlantSection(Section):
    reservoir: Name
    min_release_m3s: NonNegative = 0.0
    max_release_m3s: Positive
    max_turbine_m3s: NonNegative | None = None
    head_m: Positive
    efficiency: Annotated[float, Field(gt=0, le=1)] = 0.9
    initial_release_m3s: NonNegative | None = None
    release_signal: Name | None = None
    to: Name | None = None
    travel_time: Duration = duration("0s")
    response_time: Duration | None = None
    release_tolerance: Annotated[float, Field(gt=0, le=0.15)] = 0.02
    trip_hold: Duration | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min_release_m3s > self.max_release_m3s:
            raise ValueError("min_release_m3s is above max_release_m3s; correct one of them")
        return self

    def build(self, name: str) -> Plant:
        return Plant(
            name,
            self.reservoir,
            self.min_release_m3s,
            self.max_release_m3s,
            self.max_release_m3s if self.max_turbine_m3s is None else self.max_turbine_m3s,
            self.head_m,
            self.efficiency,
            self.to,
            self.travel_time,
        )

    def following(self, tick_s: float) -> Following:
        return Following(
            tolerance=self.release_tolerance,
            floor_m3s=self.release_tolerance * self.max_release_m3s / 20,
            response_s=3 * tick_s if self.response_time is None else self.response_time,
            trip_hold_s=15 * tick_s if self.trip_hold is None else self.trip_hold,
        )

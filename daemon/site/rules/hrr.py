"""`kind = "hrr"`: the horizontal ramping rate."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from pydantic import Field

from downramp.adapters.files.tables import read_table
from downramp.controllers.rules.base import Priority, Rule
from downramp.controllers.rules.ramp import Ramp
from downramp.daemon.site.builder import Builder
from downramp.daemon.site.rules.base import RuleSection
from downramp.daemon.site.section import NonNegative, Positive, SitePath
from downramp.models.errors import InputError
from downramp.models.shoreline import FlowCurve


class HrrSection(RuleSection):
    KIND = "hrr"

    shoreline: SitePath
    max_m_per_h: Positive
    lateral_inflow_m3s: NonNegative = 0.0
    attenuation_credit: Annotated[float, Field(ge=1, le=10)] = 1.0

    def build(self, name: str, site: Builder) -> Iterable[Rule]:
        place, curve = site.place(self.at, "plant", "reach"), read_shoreline(self.shoreline)
        if self.attenuation_credit > 1 and not place.flow_dependent:
            raise InputError("attenuation_credit needs a reach with a flow-dependent model")
        rule = Ramp(
            name=name, at=self.at, priority=Priority.RAMP, curve=curve, max_per_h=self.max_m_per_h
        )
        if place.kind != "plant":
            yield replace(rule, priority=Priority.DOWNSTREAM)
        # A river may sharpen a fall as well as smooth it, so the limit binds the release too.
        # Plants that feed one place share it.
        plants = site.plants_above(self.at)
        flows = tuple(flow - self.lateral_inflow_m3s for flow in curve.flows_m3s)
        for plant in plants:
            yield replace(
                rule,
                at=plant,
                curve=FlowCurve(flows, curve.values),
                max_per_h=self.max_m_per_h / len(plants),
                credit=self.attenuation_credit,
            )


def read_shoreline(path: Path) -> FlowCurve:
    """A table of `flow_m3s,shoreline_m`, with its rows in any order."""
    table = read_table(path, ["flow_m3s", "shoreline_m"])
    rows = sorted(set(zip(table["flow_m3s"].tolist(), table["shoreline_m"].tolist(), strict=True)))
    try:
        return FlowCurve(tuple(flow for flow, _ in rows), tuple(metres for _, metres in rows))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None

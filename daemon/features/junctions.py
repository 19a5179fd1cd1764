"""`[junctions.NAME]`: a confluence or a diversion, where nothing is stored."""

from collections.abc import Iterable

from downramp.controllers.rules.base import Priority
from downramp.controllers.rules.junction import PassingFlow
from downramp.daemon.site.builder import Builder
from downramp.daemon.site.feature import Feature
from downramp.daemon.site.network import Loss
from downramp.daemon.site.section import Duration, Name, NonNegative, duration
from downramp.daemon.site.signals import FLOW
from downramp.models.errors import InputError
from downramp.models.network import Junction


class Config(Feature):
    to: Name | None = None
    travel_time: Duration = duration("0s")
    loss: Loss = 0.0
    min_flow_m3s: NonNegative = 0.0

    def build(self, name: str, site: Builder) -> None:
        site.junctions[name] = Junction(name, self.to, self.travel_time, self.loss)
        site.add_signal(f"{name}_inflow", FLOW, low=0.0, high=1e6)
        site.rules.append(
            PassingFlow(
                name=f"{name}.min_flow",
                at=name,
                priority=Priority.MINIMUM_FLOW,
                least_m3s=self.min_flow_m3s,
            )
        )
        site.later(lambda: self._check(name, site))

    def describe(self, name: str) -> Iterable[str]:
        where = f"flows on to {self.to}" if self.to else "leaves the site"
        yield f"What is not taken at {name} {where}."

    def _check(self, name: str, site: Builder) -> None:
        if name in site.places:
            raise InputError(f"a {site.places[name].kind} is already called {name!r}; rename one")
        if self.to:
            site.node(self.to)

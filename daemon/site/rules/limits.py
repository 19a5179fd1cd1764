"""A lowest and a highest value: `kind = "head"`."""

from collections.abc import Iterable

from downramp.controllers.rules.band import Band
from downramp.controllers.rules.base import Priority, Rule
from downramp.daemon.site.builder import Builder
from downramp.daemon.site.rules.base import RuleSection
from downramp.daemon.site.rules.quantities import Level
from downramp.models.errors import InputError


class HeadSection(RuleSection):
    KIND = "head"

    min: Level | None = None
    max: Level | None = None

    def build(self, name: str, site: Builder) -> Iterable[Rule]:
        site.place(self.at, "well")
        if not (self.min or self.max):
            raise InputError("give min, max or both")
        for limit, ceiling in ((self.min, False), (self.max, True)):
            if limit:
                yield Band(
                    name=name,
                    at=self.at,
                    priority=Priority.LICENCE,
                    limit=limit.si,
                    ceiling=ceiling,
                    quantity="head",
                    unit="m",
                )

"""The view ahead from this instant: the last decision's outlook, moved to the present."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from downramp.adapters.codec import decode
from downramp.adapters.journal.records import Records
from downramp.controllers.outlook import Outlook
from downramp.controllers.plan import Plan
from downramp.controllers.rollout import rollout
from downramp.daemon.cycle.decide import estimate, outlook_of, unknowns
from downramp.daemon.cycle.orders import Orders
from downramp.daemon.cycle.snapshot import Snapshot
from downramp.daemon.site.site import Site
from downramp.models.series import Floats, Series

OLDEST_DECISION_STEPS = 4


@dataclass(frozen=True)
class Present:
    """What the journal's last decision does not know yet. `release_m3s` omits unknown plants."""

    now_s: float
    orders: Orders
    plan: Plan | None
    release_m3s: dict[str, float]


@dataclass(frozen=True)
class Scene:
    site: Site
    present: Present
    outlook: Outlook

    @staticmethod
    def of(site: Site, records: Records, present: Present) -> Scene | None:
        """None unless every release and level is known."""
        stored, now_s = records.decision(present.now_s), present.now_s
        if stored is None or now_s - stored.time_s > OLDEST_DECISION_STEPS * site.system.step_s:
            return None
        draft = estimate(site, decode(Snapshot, stored.snapshot))
        if unknowns(site, draft) or present.release_m3s.keys() != site.system.plants.keys():
            return None
        outlook = replace(outlook_of(draft), start_s=now_s, release_m3s=present.release_m3s)
        return Scene(site, present, outlook)

    def planned(self) -> dict[str, Floats]:
        """The plan's releases in the steps from now; none without a plan."""
        plan = self.present.plan
        rows = plan.release_m3s if plan else {}
        return {name: self.resampled(row) for name, row in rows.items()}

    def resampled(self, row: Floats) -> Floats:
        assert self.present.plan is not None
        return Series(self.present.plan.times_s, row).means(self.outlook.edges_s)

    def targets(self, plant: str, wanted: float | Series) -> Floats:
        """A request in steps. Until a schedule begins, what was asked before stands."""
        if not isinstance(wanted, Series):
            return np.full(self.outlook.steps, float(wanted))
        standing = self.present.orders.requests.get(plant)
        before = standing.at(self.present.now_s) if standing else None
        asked = wanted.held(self.outlook.edges_s[1:] - 1e-3)
        return np.nan_to_num(asked, nan=self.outlook.before(plant) if before is None else before)

    def ordered(self) -> dict[str, Floats]:
        """What each plant is heading for: the requests in `enforce` mode, and else the plan."""
        orders = self.present.orders
        if orders.mode != "enforce":
            return self.planned()
        return {
            name: self.targets(
                name, orders.requests[name].schedule if name in orders.requests else release_m3s
            )
            for name, release_m3s in self.present.release_m3s.items()
        }

    def legal(self, targets: dict[str, Floats]) -> dict[str, Floats]:
        """What the guard makes of some plants' targets, while the others go on as ordered."""
        return rollout(self.site.system, self.outlook, self.ordered() | targets)

"""The search for a plan: a rough solve to find the region, then safe ones to sharpen it."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from downramp.controllers.balance import complete
from downramp.controllers.outlook import Outlook, Releases
from downramp.controllers.plan import Plan
from downramp.controllers.planner.delivery import trim
from downramp.controllers.planner.goals import add_goals
from downramp.controllers.planner.guarded import guarded
from downramp.controllers.planner.plants import add_plant, add_works
from downramp.controllers.planner.program import Case, Program, Variant
from downramp.controllers.planner.reservoirs import add_reservoir, close_balance
from downramp.controllers.planner.solvers import Solution, solve
from downramp.controllers.planner.turbines import hold_far_steps
from downramp.controllers.system import System
from downramp.models.plant import Plant
from downramp.models.series import HOUR_S, Floats

RESEED_S = 2 * HOUR_S  # safe solves move a plan only a little, so start afresh this often
FIRST_PASSES = 3  # safe solves when there is no plan to start from
MAX_PASSES = 5
REUSABLE_STEPS = 2000  # plants × steps, beyond which parameters cost more than building anew
SNAP = 1e-6  # of the largest release: solver noise around a bound


class Planner:
    """Keeps compiled programs, and nothing else: the same outlook gives the same plan."""

    def __init__(
        self,
        system: System,
        time_limit_s: float = 60.0,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.system, self._time_limit_s, self._clock = system, time_limit_s, clock
        self._programs: dict[tuple[Variant, int], Program] = {}
        self._deadline_s = 0.0

    def plan(self, outlook: Outlook, *, follow: bool = False) -> Plan:
        """Always a plan. It seeks revenue, unless there are no prices or it is to `follow`."""
        self._deadline_s = self._clock() + self._time_limit_s
        following = follow or outlook.price is None
        variant = Variant(scheduled=frozenset(outlook.schedules) if following else None)
        previous = outlook.previous
        anchor = self._first_anchor(outlook)
        seeded_s = previous.seeded_s if previous else outlook.start_s
        if previous is None or following or _has_news(previous, outlook):
            seeded_s = outlook.start_s
            if rough := self._solve(outlook, anchor, replace(variant, rough=True)):
                anchor = rough.release_m3s
        plan = self._sharpen(outlook, anchor, variant, 1 if previous else FIRST_PASSES)
        goal = "revenue" if not following else "schedule" if outlook.schedules else "level"
        return replace(plan, goal=goal, seeded_s=seeded_s)

    def _first_anchor(self, outlook: Outlook) -> Releases:
        if (previous := outlook.previous) is None:
            return guarded(self.system, outlook, {})
        return {
            name: previous.shifted(release, outlook.times_s)
            for name, release in previous.release_m3s.items()
        }

    def _sharpen(self, outlook: Outlook, anchor: Releases, variant: Variant, passes: int) -> Plan:
        """Solve around the anchor; go on while that gains something, or wakes a remote rule."""
        remote = {rule.name for rule in self.system.rules if self.system.is_remote(rule)}
        best: Plan | None = None
        for done in range(1, MAX_PASSES + 1):
            if (solution := self._solve(outlook, anchor, variant)) is None:
                break
            plan = self._legalise(outlook, solution)
            improved = best is None or self._harm(plan) < self._harm(best)
            if best is None or self._harm(plan) <= self._harm(best):
                best = plan
            woken = (remote & {breach.rule for breach in plan.concessions}) - variant.awake
            if done >= passes and not woken and not (plan.concessions and improved):
                break
            anchor, variant = plan.release_m3s, replace(variant, awake=variant.awake | woken)
        if best is None:
            return complete(self.system, outlook, guarded(self.system, outlook, anchor))
        if any(plant.units for plant in self.system.plants.values()):
            return self._commit_units(outlook, best, variant)
        return best

    def _commit_units(self, outlook: Outlook, relaxed: Plan, variant: Variant) -> Plan:
        """One mixed-integer solve. The plan before it is legal too, and stands if this fails."""
        solution = self._solve(outlook, relaxed.release_m3s, replace(variant, integer=True))
        if solution is None:
            return relaxed
        return min(self._legalise(outlook, solution), relaxed, key=self._harm)

    def _solve(self, outlook: Outlook, anchor: Releases, variant: Variant) -> Solution | None:
        case = Case(self.system, outlook, anchor)
        for form in (variant, replace(variant, elastic=True)):
            if (left_s := self._deadline_s - self._clock()) <= 0:
                break
            if solution := solve(self._program(case, form), left_s):
                return solution
        return None

    def _program(self, case: Case, variant: Variant) -> Program:
        key = (variant, case.outlook.steps)
        if key in self._programs:
            self._programs[key].load(case)
            return self._programs[key]
        small = len(self.system.plants) * case.outlook.steps <= REUSABLE_STEPS
        program = formulate(case, variant, reusable=small and not variant.awake)
        if program.reusable:
            self._programs[key] = program
        return program

    def _legalise(self, outlook: Outlook, solution: Solution) -> Plan:
        """Check a solution exactly. Where it breaks a rule, the guard says what would happen."""
        system = self.system
        releases = {
            name: _snap(solution.release_m3s[name], plant) for name, plant in system.plants.items()
        }

        def completed(releases: Releases) -> Plan:
            turbines = _turbines(system, solution, releases)
            return complete(system, outlook, releases, turbines, solution.unit_m3s)

        # No verdict tells of a release that a spillway cannot pass, so the guard always looks.
        near = {*system.plants, *system.reservoirs}
        plan = None if any(p.spillway for p in system.plants.values()) else completed(releases)
        if not plan or any(b.at in near for b in plan.concessions):
            plan = completed(guarded(system, outlook, releases, backed=True))
        if solution.met:
            plan = min(trim(system, outlook, plan, solution.met), plan, key=self._harm)
        return replace(plan, solver=solution.solver, extras=plan.extras | solution.reported)

    def _harm(self, plan: Plan) -> tuple[float, ...]:
        """How much a plan gives up, by priority, to two digits."""
        priority = {(rule.name, rule.at): rule.priority for rule in self.system.rules}
        harm = np.zeros(max(priority.values()) + 1)
        for breach in plan.concessions:
            steps = 1 + (breach.end_s - breach.start_s) / plan.step_s
            harm[priority[breach.rule, breach.at]] += abs(breach.worst - breach.limit) * steps
        return tuple(float(f"{amount:.2g}") for amount in harm)


def formulate(case: Case, variant: Variant, *, reusable: bool) -> Program:
    """The whole problem, part by part."""
    system, program = case.system, Program(case, variant, reusable=reusable)
    for plant in system.plants.values():
        add_plant(program, plant)
    for reservoir in system.reservoirs.values():
        add_reservoir(program, reservoir)
    for plant in system.plants.values():
        add_works(program, plant)
    hold_far_steps(program)
    for part in system.parts:
        part.constrain(program)
    for rule in system.rules:
        if rule.name in variant.awake or not system.is_remote(rule):
            rule.constrain(program)
    add_goals(program)
    for reservoir in system.reservoirs.values():
        close_balance(program, reservoir)
    return program


def _has_news(previous: Plan, outlook: Outlook) -> bool:
    """Whether the last plan is no longer a good place to start from."""
    if not 0 <= outlook.start_s - previous.seeded_s < RESEED_S or previous.concessions:
        return True
    if previous.price is None or outlook.step_price is None:
        return True
    shared = outlook.times_s <= previous.times_s[-1]
    change = (previous.shifted(previous.price, outlook.times_s) - outlook.step_price)[shared]
    return not shared.any() or np.abs(change).max() > 0.05 * np.abs(outlook.step_price).mean()


def _snap(release: Floats, plant: Plant) -> Floats:
    for bound in (plant.min_release_m3s, plant.max_release_m3s):
        release = np.where(abs(release - bound) < SNAP * plant.max_release_m3s, bound, release)
    return np.maximum(release, 0.0)


def _turbines(system: System, solution: Solution, releases: Releases) -> dict[str, Floats]:
    """All of a release goes through the turbines, except where the solution chose to spill."""
    turbines = {}
    for name, plant in system.plants.items():
        turbine, noise = solution.turbine_m3s[name], 1e-3 * plant.max_release_m3s
        spilling = turbine < np.minimum(solution.release_m3s[name], plant.max_turbine_m3s) - noise
        turbines[name] = np.where(spilling, np.where(turbine < noise, 0, turbine), releases[name])
    return turbines

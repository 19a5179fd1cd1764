"""Each rule against the measurements and against the setpoints, under the site then in force."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby

import numpy as np

from downramp.controllers.rules.base import Breach, Record, Rule, Verdict
from downramp.daemon.studies.audit import judge
from downramp.daemon.studies.report.causes import Cause, Inquiry, Kind, is_rate
from downramp.daemon.studies.report.conduct import stretches
from downramp.daemon.studies.report.evidence import Era, Evidence

MEASURED, COMMANDED = "measured", "commanded"


@dataclass(frozen=True)
class Incident(Breach):
    """A breach with one cause throughout. `basis` says whether a meter or a setpoint shows it."""

    basis: str
    cause: Cause
    ceiling: bool

    @property
    def gravity(self) -> float:
        return abs(self.worst - self.limit) / (abs(self.limit) or 1.0)


@dataclass(eq=False)
class Standing:
    """How one measure of a rule stood on one basis, for as long as the rule read the same."""

    basis: str
    wording: str
    start_s: float
    end_s: float
    verdict: Verdict
    incidents: list[Incident] = field(default_factory=list)

    @property
    def counts(self) -> Counter[Kind]:
        return Counter(incident.cause.kind for incident in self.incidents)

    @property
    def outcome(self) -> str:
        if self.verdict.closest is None:
            return "did not apply"
        if self.counts[Kind.BREACH]:
            return "broken"
        if self.counts[Kind.EXCEPTION]:
            return "broken in exceptions"
        return "within tolerance" if self.incidents else "kept"


@dataclass(frozen=True)
class Unchecked:
    rule: str
    at: str
    wording: str
    start_s: float
    end_s: float


def assess(evidence: Evidence) -> tuple[list[Standing], list[Unchecked]]:
    """A rule that a new site file leaves as it was stays one row."""
    rows: dict[tuple[object, ...], list[Standing]] = {}
    unchecked: dict[tuple[object, ...], list[Unchecked]] = {}
    for era in evidence.eras:
        seen: Counter[tuple[str, str, str]] = Counter()
        for rule in era.site.system.rules:
            name = (rule.name, rule.at, rule.describe())
            seen[name] += 1
            if not any(_judge(era, rule, {})):
                continue  # not a term of the licence
            found = list(_standings(evidence, era, rule))
            for number, new in found:
                _extend(rows.setdefault((name, seen[name], number, new.basis), []), new)
            if all(new.basis != MEASURED for _, new in found):
                earlier = unchecked.setdefault((name, seen[name]), [])
                joined = earlier and earlier[-1].end_s == era.start_s
                start_s = earlier.pop().start_s if joined else era.start_s
                earlier.append(Unchecked(*name, start_s, era.end_s))
    standings = [each for group in rows.values() for each in group]
    places = dict.fromkeys((each.verdict.rule, each.verdict.at) for each in standings)
    rank = {place: number for number, place in enumerate(places)}
    standings.sort(key=lambda each: (rank[each.verdict.rule, each.verdict.at], each.start_s))
    return standings, [each for group in unchecked.values() for each in group]


def _extend(earlier: list[Standing], new: Standing) -> None:
    if earlier and (last := earlier[-1]).end_s == new.start_s:
        last.end_s, last.verdict = new.end_s, _joined([last.verdict, new.verdict])
        last.incidents += new.incidents
    else:
        earlier.append(new)


def _judge(era: Era, rule: Rule, record: Record) -> tuple[list[Verdict], list[str]]:
    """The audit of one rule."""
    return judge(replace(era.site, system=replace(era.site.system, rules=(rule,))), record)


def _standings(evidence: Evidence, era: Era, rule: Rule) -> Iterator[tuple[int, Standing]]:
    """A rule may give several verdicts; each comes with its number."""
    inquiry = Inquiry(evidence, era, rule)
    measured = _judge(era, rule, era.record)[0]
    if era.spaced is not era.record and any(map(is_rate, measured)):
        pairs = zip(measured, _judge(era, rule, era.spaced)[0], strict=False)
        measured = [spaced if is_rate(every) else every for every, spaced in pairs]
    commanded = _commanded(evidence, era, rule)
    for basis, verdicts in ((MEASURED, measured), (COMMANDED, commanded)):
        for number, whole in enumerate(verdicts):
            verdict = _within(whole, era.start_s, era.end_s)
            if not len(verdict.times_s):
                continue
            setpoints = commanded[number] if number < len(commanded) else None
            if basis == COMMANDED:
                setpoints = verdict
            incidents = list(_incidents(inquiry, verdict, setpoints, basis))
            yield (
                number,
                Standing(basis, rule.describe(), era.start_s, era.end_s, verdict, incidents),
            )


def _commanded(evidence: Evidence, era: Era, rule: Rule) -> list[Verdict]:
    if rule.at not in evidence.conduct:
        return []
    parts: dict[int, list[Verdict]] = {}
    for run in evidence.conduct[rule.at].runs:
        if run.times_s[-1] >= era.start_s and run.times_s[0] < era.end_s:
            known = run.between(era.start_s - era.site.system.memory_s, era.end_s)
            for number, verdict in enumerate(_judge(era, rule, {**era.record, rule.at: known})[0]):
                parts.setdefault(number, []).append(verdict)
    return [_joined(verdicts) for verdicts in parts.values()]


def _incidents(
    inquiry: Inquiry, verdict: Verdict, setpoints: Verdict | None, basis: str
) -> Iterator[Incident]:
    """Cut each unbroken run of samples beyond the limit where its cause changes."""
    excess = verdict.excess
    broken = excess > verdict.tolerance
    if not broken.any():
        return
    samples = np.flatnonzero(broken)
    causes = dict(zip(samples.tolist(), inquiry.causes(verdict, samples, setpoints), strict=True))
    for stretch in stretches(broken):
        for cause, group in groupby(range(*stretch), key=causes.__getitem__):
            same = list(group)
            worst = same[int(np.argmax(excess[same]))]
            start_s, end_s = verdict.times_s[[same[0], same[-1]]].tolist()
            value, limit = float(verdict.values[worst]), float(verdict.limits[worst])
            where = (verdict.rule, verdict.at, start_s, end_s)
            yield Incident(*where, value, limit, verdict.unit, basis, cause, verdict.ceiling)


def _within(verdict: Verdict, start_s: float, end_s: float) -> Verdict:
    part = slice(*np.searchsorted(verdict.times_s, [start_s, end_s]))
    times_s, values, limits = verdict.times_s[part], verdict.values[part], verdict.limits[part]
    return replace(verdict, times_s=times_s, values=values, limits=limits)


def _joined(verdicts: Sequence[Verdict]) -> Verdict:
    rows = np.hstack([(each.times_s, each.values, each.limits) for each in verdicts])
    times_s, values, limits = rows[:, np.argsort(rows[0], kind="stable")]
    return replace(verdicts[0], times_s=times_s, values=values, limits=limits)

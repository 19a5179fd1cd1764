"""The records that `plan`, `replay` and `audit` are given for a site."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from math import inf
from pathlib import Path

from downramp.adapters.times import iso, parse_time
from downramp.daemon.console import named_inputs, note
from downramp.daemon.inputs import load_series
from downramp.daemon.site.section import NAME, unknown
from downramp.daemon.site.signals import FLOW
from downramp.daemon.site.site import PRICE, Site
from downramp.models.errors import InputError, blaming
from downramp.models.prices import known_until
from downramp.models.series import DAY_S, Series


@dataclass(frozen=True)
class History:
    """What really happened, or is expected to. Each value holds until the next."""

    prices: Series | None
    inflows: Mapping[str, Series]
    signals: Mapping[str, Series] = field(default_factory=dict)
    schedules: Mapping[str, Series] = field(default_factory=dict)


def load_history(
    site: Site,
    start_s: float,
    end_s: float,
    prices: str | None,
    inflows: Sequence[str] | None,
    signals: Sequence[str] | None = None,
    schedules: Sequence[str] | None = None,
    timezone: str | None = None,
) -> History:
    """Read the files, each of which must cover the period. Times without a zone are the site's."""

    def load(spec: str, unit: str | None) -> Series:
        series = load_series(spec, unit, timezone or site.config.timezone)
        _check_cover(spec, series, start_s, end_s)
        return series

    system = site.system
    flows = by_place("--inflow", inflows, [*system.reservoirs, *system.junctions])
    for name in system.nodes:
        if name not in flows and not system.routes[name]:
            raise InputError(f"the inflow of {name} is needed; give --inflow {name}=FILE")
    history = History(
        load(prices, site.signals[PRICE].unit) if prices else None,
        {name: load(spec, FLOW) for name, spec in flows.items()},
        load_signals(site, signals, timezone),
        {
            k: load(spec, FLOW)
            for k, spec in by_place("--schedule", schedules, site.system.plants).items()
        },
    )
    for name, inflow in history.inflows.items():
        if inflow.values.min() < 0:
            first_s = inflow.times_s[(inflow.values < 0).argmax()]
            raise InputError(f"{flows[name]}: the inflow is negative at {iso(first_s)}; correct it")
    return history


def load_signals(
    site: Site, pairs: Sequence[str] | None, timezone: str | None
) -> dict[str, Series]:
    loaded = {}
    for name, spec in named_inputs("--signal", pairs or ()).items():
        if name not in site.signals:
            raise InputError(f"--signal: {unknown('signal', name, site.signals)}")
        loaded[name] = load_series(spec, site.signals[name].unit, timezone or site.config.timezone)
    return loaded


def by_place(option: str, values: Sequence[str] | None, places: Collection[str]) -> dict[str, str]:
    """Split `[NAME=]F` values. Without a name it is the first place, the furthest upstream."""
    pairs, first = [], next(iter(places))
    for value in values or ():
        name = value.partition("=")[0]
        if "=" not in value or not NAME.fullmatch(name) or Path(value).exists():
            value = f"{first}={value}"
            if len(places) > 1:
                note(f"{option} is taken to be for {first}; write NAME=FILE to choose.")
        elif name not in places:
            raise InputError(f"{option}: {unknown('name', name, places)}")
        pairs.append(value)
    return named_inputs(option, pairs)


def lasts_until_s(series: Series) -> float:
    """A record ends a step after its last value. A lone value, or a far last one, lasts."""
    end_s = known_until(series)
    return end_s if len(series) > 1 and end_s - series.times_s[-1] <= DAY_S else inf


def _check_cover(spec: str, series: Series, start_s: float, end_s: float) -> None:
    if series.times_s[0] > start_s or lasts_until_s(series) < end_s:
        raise InputError(
            f"{spec}: runs from {iso(series.times_s[0])} to {iso(series.times_s[-1])}, and does "
            f"not cover {iso(start_s)} to {iso(end_s)}; choose a time within it"
        )


def option_time(option: str, text: str, site: Site) -> float:
    """A time on the command line; without an offset it is the site's."""
    with blaming(option):
        return parse_time(text, site.zone)

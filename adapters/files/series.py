"""Read a time series from a file in any supported form."""

from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, tzinfo
from pathlib import Path

import numpy as np

from downramp.adapters.files import excel
from downramp.adapters.files.agencies import grid_channels
from downramp.adapters.files.channel import Channel
from downramp.adapters.files.choice import choose, describe
from downramp.adapters.files.fews import fews_channels, is_xml
from downramp.adapters.files.grid import split
from downramp.adapters.files.headings import kind
from downramp.adapters.files.layout import NoTimes
from downramp.adapters.files.numbers import NotANumber, UnclearDecimal, is_number, parse_numbers
from downramp.adapters.files.options import Options
from downramp.adapters.files.quantities import in_unit
from downramp.adapters.files.stamps import parse_stamps
from downramp.adapters.files.text import decode, read_bytes
from downramp.adapters.files.zones import find_zone, named_zone, offsets_s, second_pass
from downramp.adapters.files.zrxp import is_zrxp, zrxp_channels
from downramp.adapters.times import iso
from downramp.models.errors import InputError, blaming
from downramp.models.series import DAY_S, Floats, Series
from downramp.models.units import compatible

Note = Callable[[str], None]

_MISSING_CODES = (-999, -999.9, -999.99, -999.999, -9999, -9999.9, -9999.99, -99999, -999999)
_DOUBTFUL_CODES = (-99, -99.9, -99.99, -777, -888, -7777, -8888, -32768)


def read_series(
    path: Path,
    options: Options,
    note: Note,
    *,
    unit: str | None = None,
    timezone: str | None = None,
) -> Series:
    """The series that the options name, in `unit` or else in the product's own.

    `timezone` is the last resort, for times whose file, options and format give no zone.
    `note` hears of every choice made and every value left out.
    """
    with blaming(path):
        channels = _channels(read_bytes(path), options)
        channel = choose(channels, options, unit)
        rivals = [
            c for c in channels if c is not channel and (not c.auxiliary or is_number(c.cells[0]))
        ]
        if rivals and not options.column:
            note(f"reading {describe(channel)}")
        return channel_series(channel, options, note, unit=unit, timezone=timezone)


def read_channels(path: Path, options: Options) -> list[Channel]:
    """Every series of a file, still as text, for a caller that wants many of them."""
    with blaming(path):
        return _channels(read_bytes(path), options)


def channel_series(
    channel: Channel,
    options: Options,
    note: Note,
    *,
    unit: str | None = None,
    timezone: str | None = None,
) -> Series:
    """One channel as `read_series` would give it."""
    for remark in channel.remarks:
        if not (options.stamps and "stamps=" in remark):
            note(remark)
    values = _values(channel, options, unit, note)
    times_s = _times_s(channel, options, timezone, ~np.isnan(values), note)
    rows = _rows_in_order(channel, times_s, values, options)
    values, unit = in_unit(values[rows], times_s, channel, options, unit, note)
    return Series(times_s[rows], values, unit, channel.name)


def _channels(data: bytes, options: Options) -> list[Channel]:
    if excel.is_workbook(data):
        return _workbook_channels(data, options)
    text = decode(data)
    if is_xml(text):
        return fews_channels(text)
    if is_zrxp(text):
        return zrxp_channels(text)
    if text.lstrip().startswith(("{", "[{", "[\n", "[[")):
        raise InputError("it is JSON, which is not read; export it as CSV")
    return grid_channels(split(text), options)


def _workbook_channels(data: bytes, options: Options) -> list[Channel]:
    """The series of the named sheet, or of every sheet that has a table with times."""
    grids = excel.sheets(data)
    if options.sheet:
        named = [name for name in grids if name.casefold() == options.sheet.casefold()]
        if not named:
            raise InputError(f"it has no sheet {options.sheet!r}; choose from {list(grids)}")
        grids = {named[0]: grids[named[0]]}
    channels = []
    for name, grid in grids.items():
        try:
            found = grid_channels(grid, options)
        except InputError as error:
            if len(grids) == 1:
                raise
            if not isinstance(error, NoTimes):
                mend = options.how("sheet", "NAME")
                raise InputError(f"sheet {name!r}: {error}; for another sheet, {mend}") from None
        else:
            label = {"sheet": name} if len(grids) > 1 else {}
            channels += [replace(channel, labels={**label, **channel.labels}) for channel in found]
    return channels


def _values(channel: Channel, options: Options, wanted: str | None, note: Note) -> Floats:
    try:
        values = parse_numbers(
            channel.cells,
            channel.lines,
            channel.name,
            decimal=options.decimal,
            likely=channel.likely_decimal,
            missing=(*channel.missing, *(options.missing or "").split("|")),
        )
    except NotANumber as error:
        mend = options.how("missing", error.text[:40])
        raise InputError(f"{error}; correct it or, if it marks a missing value, {mend}") from None
    except UnclearDecimal as error:
        raise InputError(f"{error}; {options.how('decimal', 'comma')} (or point)") from None
    values[_is_code(values, channel, wanted or options.unit)] = np.nan
    missing = np.flatnonzero(np.isnan(values))
    if len(missing) == len(values):
        raise InputError(
            f"column {channel.name!r} holds no values; choose another, or export again"
        )
    if len(missing):
        line = channel.lines[missing[0]]
        note(f"left out {len(missing)} missing value(s), the first at line {line}")
    return values


def _is_code(values: Floats, channel: Channel, unit: str | None) -> np.ndarray:
    """-999 and its kin mean missing. So does -99, if far from all else and not a price."""
    sure, doubtful = np.isin(values, _MISSING_CODES), np.isin(values, _DOUBTFUL_CODES)
    measure = channel.unit or unit or kind(channel.name)
    if compatible(measure or "", "EUR/MWh"):
        return sure
    lowest_real = -50 if measure else 0
    return sure if (values[~sure & ~doubtful] < lowest_real).any() else sure | doubtful


def _times_s(
    channel: Channel, options: Options, fallback: str | None, present: np.ndarray, note: Note
) -> Floats:
    stamps = parse_stamps(channel.stamps, channel.lines, options, channel.date_order)
    wall_s, offset_s = stamps.wall_s, stamps.offset_s.copy()
    given = [named_zone(name) for name in (options.timezone, fallback) if name]
    local = np.flatnonzero(np.isnan(offset_s))
    if len(local):
        zone = _zone(channel, options, given, wall_s[local], channel.lines[local[0]], note)
        before, after = offsets_s(wall_s[local], zone)
        # Where clocks go forward at midnight, a date still stands for the day's first moment.
        skipped = local[(before < after) & present[local] & (wall_s[local] % DAY_S > 0)]
        if len(skipped):
            standard = f"UTC{before[before < after][0] / 3600:+g}".replace(".5", ":30")
            raise InputError(
                f"line {channel.lines[skipped[0]]}: {channel.stamps[skipped[0]]!r} does not exist "
                f"in {zone}, where clocks go forward then; if the record ignores summer time, "
                f"{options.how('timezone', standard)}"
            )
        repeated = np.flatnonzero(before > after).tolist()
        later = second_pass(wall_s[local], repeated)
        if repeated and not later and len(local) == len(wall_s):
            line = channel.lines[local[repeated[0]]]
            note(f"line {line} is in an hour that clocks repeat; taking its first pass")
        before[later] = after[later]
        offset_s[local] = before
    times_s = wall_s - offset_s
    if options.stamps == "end" or (channel.stamped_at_end and not options.stamps):
        return _starts_s(times_s, note)
    return times_s


def _zone(
    channel: Channel, options: Options, given: list[tzinfo], wall_s: Floats, line: int, note: Note
) -> tzinfo:
    """The zone that the file states, its own option, its format's custom, or the command's."""
    if channel.zone:
        stated = find_zone(channel.zone)
        if stated is None and not options.timezone:
            mend = options.how("timezone", "Europe/Vienna")
            raise InputError(f"its time zone {channel.zone[:40]!r} is not known; {mend}, say")
        if stated and options.timezone and stated != given[0]:
            note(f"it states the time zone {channel.zone}, so {options.timezone} is not used")
        return stated or given[0]
    if channel.usual_zone and not options.timezone:
        usual = find_zone(channel.usual_zone) or UTC
        note(f"taking its times as {usual}, as is usual in this format")
        return usual
    if given:
        return given[0]
    clocks_s = np.unique(wall_s % DAY_S)
    if not clocks_s.any():
        return UTC
    if len(clocks_s) == 1 and len(np.unique(wall_s)) > 3:
        note("it states no time zone and has one value a day at most; taking UTC")
        return UTC
    flag = "" if "timezone" in options.flags else "; a command's --timezone sets it for every file"
    raise InputError(
        f"line {line}: its times state no time zone; {options.how('timezone', 'Europe/Vienna')}, "
        f"or whichever zone they are in (UTC, or UTC+1 for a clock with no summer time){flag}"
    )


def _starts_s(ends_s: Floats, note: Note) -> Floats:
    steps_s = np.diff(np.unique(ends_s))
    if not len(steps_s):
        raise InputError("one row does not show how long an interval lasts; give at least two")
    note("its times are the ends of intervals; each value is given its interval's start")
    return ends_s - np.median(steps_s)


def _rows_in_order(
    channel: Channel, times_s: Floats, values: Floats, options: Options
) -> np.ndarray:
    """The rows that have a value, by time. A repeated row counts once; a contradiction stops."""
    rows = np.flatnonzero(~np.isnan(values))
    rows = rows[np.argsort(times_s[rows], kind="stable")]
    repeats = np.diff(times_s[rows]) == 0
    conflicts = np.flatnonzero(repeats & (np.diff(values[rows]) != 0))
    if len(conflicts):
        one, other = rows[conflicts[0] : conflicts[0] + 2]
        raise InputError(
            f"lines {channel.lines[one]} and {channel.lines[other]} give different values "
            f"({values[one]:g} and {values[other]:g}) for the same time, {iso(times_s[one])}; "
            f"remove the duplicate or, if clocks went back then, "
            f"{options.how('timezone', 'Europe/Vienna')} or whichever zone it is"
        )
    return rows[np.concatenate(([True], ~repeats))]

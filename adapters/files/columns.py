"""The series in a table: one for each column, or in long format for each station and column."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from downramp.adapters.files.channel import Channel
from downramp.adapters.files.grid import BLANKS
from downramp.adapters.files.headings import key, kind, parse_heading, words
from downramp.adapters.files.layout import Table, mostly, spread
from downramp.adapters.files.numbers import is_number, likely_mark, split_unit
from downramp.adapters.files.options import Options
from downramp.adapters.files.zones import with_summer_time, zone_in
from downramp.models.errors import InputError

MAX_SERIES = 20_000
_PREAMBLE_ROWS = 200

_PLACE = re.compile(
    r"(station|site|gauge|gage|location|messstelle|sensor|well|stn)s?(id|no|nr|number|code|name)?"
    r"|parameter(id|code)?|variable|signal|field|measurement"
)
_LABEL = re.compile(r"id|depth\w*|tiefe\w*|sequence|area|member|name|code\w*")
_FLAG = re.compile(r"flags?|qualit\w+|qc|qn|qualifiers?|status|cd|code|grade|approval|symbol|id")
_BOOKKEEPING = re.compile(
    r"record|row|index|unnamed\d*|n[or]|lat(itude)?|lon(gitude)?|table|comments?|remarks?|notes?"
)
_UNIT_COLUMN = re.compile(r"(parameter|value)?(units?(ofmeasure)?|einheit|unite|eenheid)|uom")
_STATED_UNIT = re.compile(
    r"^[# ]*(?:datatype )?(?:units?(?: of measure)?|einheit|unité|eenheid)\b[\s:=]+(.+)",
    re.I | re.M,
)
_STATED_ZONE = re.compile(
    r"\b(?:time[ _]?zone|zeitzone|zeitbezug|tijdzone|fuseau horaire|tz|utc offset"
    r"|time(?:stamp)?s? (?:are(?: in)?|in))\b[\s:=]+(.+)",
    re.IGNORECASE,
)
_STATED_MISSING = re.compile(
    r"\b(?:missing(?:[ _]values?| data)?|no[ _]?data(?:[ _]value)?|fehlwerte?)[\s:=]+(-?\d[\d.,]*)",
    re.IGNORECASE,
)


def table_channels(table: Table, options: Options) -> list[Channel]:
    """Every series in the table."""
    table = _without_units_in_cells(table)
    others = [i for i in range(len(table.names)) if i not in table.time_columns]
    numeric = [i for i in others if _is_numeric(table.columns[i])]
    keys = _key_columns(table, others, numeric, options)
    values = [i for i in others if i not in keys]
    measured = [i for i in values if i in numeric and not _is_auxiliary(table, i, numeric)]
    if table.separator == BLANKS and table.short_line and len(measured) > 1:
        raise InputError(
            f"line {table.short_line} lacks a cell, and blanks do not show which; write NA there"
        )
    whole = _whole_columns(table, values, measured)
    groups: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for row, labels in enumerate(zip(*(table.columns[i] for i in keys), strict=True)):
        groups[labels].append(row)
    if len(groups) * len(whole) > MAX_SERIES:
        raise InputError(f"it holds more than {MAX_SERIES:,} series; export fewer")
    names = [table.names[i] or str(i + 1) for i in keys]
    return [
        _part(channel, table, rows, dict(zip(names, labels, strict=True)))
        for labels, rows in (groups or {(): list(range(len(table.lines)))}).items()
        for channel in whole
    ]


def preamble_text(rows: list[list[str]]) -> str:
    """The rows above a table as plain lines."""
    return "\n".join(" ".join(row)[:300] for row in rows)


def _without_units_in_cells(table: Table) -> Table:
    columns, units = list(table.columns), list(table.units)
    for i in set(range(len(columns))) - set(table.time_columns):
        columns[i], unit = split_unit(columns[i], units[i] or parse_heading(table.names[i]).unit)
        units[i] = unit or ""
    return replace(table, columns=columns, units=units)


def _whole_columns(table: Table, values: list[int], measured: list[int]) -> list[Channel]:
    about = preamble_text(table.preamble[-_PREAMBLE_ROWS:])
    stated_unit = _STATED_UNIT.search(about)
    sample = [text for i in measured for text in spread(table.columns[i])]
    dotted = bool(re.match(r"\d\d?\.\d\d?\.", table.stamps[0]))
    likely = likely_mark(table.separator, sample, dotted)
    zone, usual_zone = _zones(table, about)
    channels = []
    for i in values:
        heading = parse_heading(table.names[i])
        unit = table.units[i].strip("-") or heading.unit
        is_main = key(heading.stem) in ("value", "wert", "valeur", "waarde")
        if stated_unit and not unit and (is_main or len(measured) == 1):
            unit = stated_unit[1].strip("[]() ")
        market = kind(table.names[i]) == "EUR/MWh" or "wh" in (unit or "").lower()
        channels.append(
            Channel(
                name=table.names[i] or str(i + 1),
                stamps=table.stamps,
                cells=table.columns[i],
                lines=table.lines,
                aliases=(heading.stem, str(i + 1)),
                unit=unit,
                zone=zone,
                usual_zone=with_summer_time(usual_zone) if usual_zone and market else usual_zone,
                likely_decimal=likely,
                missing=tuple(_STATED_MISSING.findall(about)),
                stamped_at_end=table.stamped_at_end,
                preferred=is_main,
                auxiliary=i not in measured,
                remarks=table.remarks,
            )
        )
    return channels


def _zones(table: Table, about: str) -> tuple[str | None, str | None]:
    """The stated zone, or the usual one: a bare CET may or may not include summer time."""
    stated = _STATED_ZONE.search(about)
    zone = zone_in(table.time_heading)
    if stated and not zone:
        offset = re.fullmatch(r"[-+]\d\d?(:?\d\d)?", stated[1].strip())
        zone = offset[0] if offset else zone_in(stated[1])
    return (None, zone) if zone and with_summer_time(zone) != zone else (zone, None)


def _part(channel: Channel, table: Table, rows: list[int], labels: dict[str, str]) -> Channel:
    """The column's rows that carry these labels, in the unit that a unit column gives them."""
    column = next(
        (i for i, name in enumerate(table.names) if _UNIT_COLUMN.fullmatch(key(name))), None
    )
    if column is not None and channel.unit is None:
        units = (table.columns[column][row] for row in rows)
        channel = replace(channel, unit=next(filter(None, units), None))
    if len(rows) == len(table.lines):
        return replace(channel, labels=labels)
    return replace(
        channel,
        labels=labels,
        stamps=[channel.stamps[row] for row in rows],
        cells=[channel.cells[row] for row in rows],
        lines=[channel.lines[row] for row in rows],
    )


def _is_numeric(cells: Sequence[str]) -> bool:
    return mostly(is_number, cells) or mostly(is_number, list(dict.fromkeys(cells)))


def _is_auxiliary(table: Table, index: int, numeric: list[int]) -> bool:
    """Flags, counters and station numbers are no measurements, unless there is nothing else."""
    name, cells = table.names[index], table.columns[index]
    if len(numeric) == 1:
        return False
    if not name:
        counts = all(text.isdigit() for text in spread(cells))
        return counts and index < table.time_columns[0]
    if parse_heading(name).unit:
        return False
    return bool(_BOOKKEEPING.fullmatch(key(name))) or any(map(_FLAG.fullmatch, words(name)))


def _names_places(table: Table, index: int) -> bool:
    """A column headed `gauge` or `well` may name the place, or hold what was read there."""
    if not _PLACE.fullmatch(key(table.names[index])):
        return False
    labels = set(table.columns[index])
    readings = any(re.fullmatch(r"-?\d+[.,]\d*[1-9]\d*", text) for text in labels)
    return not readings or len(labels) == 1


def _key_columns(
    table: Table, others: list[int], numeric: list[int], options: Options
) -> list[int]:
    """The columns that tell the series of a long table apart."""
    rows = len(table.lines)
    asked = {key(name) for name in options.where}
    keys: list[int] = []
    candidates: list[int] = []
    for i in others:
        name, distinct = key(table.names[i]), len(set(table.columns[i]) - {""})
        if {name, key(parse_heading(table.names[i]).stem)} & asked or (
            name == "id" and distinct == 1
        ):
            keys.append(i)
        elif numeric == [i]:
            continue
        elif _names_places(table, i) or (_UNIT_COLUMN.fullmatch(name) and distinct > 1):
            keys.append(i)
        elif _LABEL.fullmatch(name) and distinct < rows:
            candidates.insert(0, i)
        elif distinct <= rows / 2 and (i not in numeric or i < max(numeric)) and not kind(name):
            candidates.append(i)

    def distinct_rows(columns: list[int]) -> int:
        return len(set(zip(table.stamps, *(table.columns[i] for i in columns), strict=True)))

    for i in candidates:
        before = distinct_rows(keys)
        if before > 0.9 * rows:
            break
        if distinct_rows([*keys, i]) >= before + 0.1 * rows:
            keys.append(i)
    return sorted(keys)

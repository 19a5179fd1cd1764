"""Deleting what is old, and never what a restart or a report still needs."""

import sqlite3
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field

from downramp.adapters.journal.schema import SITE_CHANGE

ROWS = 2000
DECISIONS = 50


@dataclass(frozen=True)
class Keep:
    """Rows from `since_s` on stay, and decisions from `decisions_since_s` on.

    However old they are, so do each plant's ticks within its span of its last one, the last
    reading of each of the `signals`, and the event that names the site in force at `since_s`.
    """

    since_s: float
    decisions_since_s: float
    spans_s: Mapping[str, float] = field(default_factory=dict)
    signals: Collection[str] = ()


def prune(database: sqlite3.Connection, keep: Keep, signals: Iterable[str]) -> int:
    """Delete a few of the oldest rows, so that no tick waits long; return how many."""
    in_force = f"SELECT id FROM events WHERE {SITE_CHANGE} AND time_s < ?1 ORDER BY time_s DESC"
    count = _delete(
        database, "events", f"time_s < ?1 AND id IS NOT ({in_force}, id DESC)", [keep.since_s]
    )
    count += _delete(database, "decisions", "time_s < ?", [keep.decisions_since_s], DECISIONS)
    if count:
        database.execute(
            "DELETE FROM sites WHERE NOT EXISTS (SELECT 1 FROM events "
            f"WHERE {SITE_CHANGE} AND json_extract(payload, '$.site') = digest) "
            "AND NOT EXISTS (SELECT 1 FROM decisions WHERE site = digest)"
        )
    count += _prune_ticks(database, keep)
    for signal in signals:
        count += database.execute(
            "DELETE FROM readings WHERE signal = ?1 AND time_s IN (SELECT time_s FROM readings "
            "WHERE signal = ?1 AND time_s < ?2 AND (NOT ?3 OR time_s < "
            "(SELECT max(time_s) FROM readings WHERE signal = ?1)) LIMIT ?4)",
            (signal, keep.since_s, signal in keep.signals, max(0, 3 * ROWS - count)),
        ).rowcount
    return count


def _prune_ticks(database: sqlite3.Connection, keep: Keep) -> int:
    """What stays is what `Records.last_ticks` would return."""
    where, values = "time_s < ?", list[object]([keep.since_s])
    for plant, span_s in keep.spans_s.items():
        (first_s,) = database.execute(
            "SELECT coalesce(max(steady_s), -1e99) FROM ticks WHERE plant = ?1 AND steady_s <= "
            "(SELECT max(steady_s) FROM ticks WHERE plant = ?1) - ?2",
            (plant, span_s),
        ).fetchone()
        where += " AND NOT (plant = ? AND steady_s >= ?)"
        values += [plant, first_s]
    return _delete(database, "ticks", where, values)


def _delete(
    database: sqlite3.Connection, table: str, where: str, values: list[object], rows: int = ROWS
) -> int:
    oldest = f"SELECT id FROM {table} WHERE {where} LIMIT {rows}"
    return database.execute(f"DELETE FROM {table} WHERE id IN ({oldest})", values).rowcount

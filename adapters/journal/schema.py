"""The journal's tables, and the migrations that lead to them.

The format version is SQLite's `user_version`: the number of migrations applied. A released
migration is never edited; a change of format is a new one at the end.
"""

import sqlite3
from pathlib import Path

from downramp.models.errors import InputError

APPLICATION_ID = 0x64726D70  # "drmp"
SITE_CHANGE = "kind IN ('start', 'reload')"  # the events whose payload names a `site`

MIGRATIONS: tuple[str, ...] = (
    """
    CREATE TABLE state (key TEXT PRIMARY KEY, value TEXT NOT NULL);
    CREATE TABLE readings (
        signal TEXT NOT NULL, time_s REAL NOT NULL, value REAL NOT NULL,
        quality TEXT NOT NULL, reason TEXT NOT NULL,
        PRIMARY KEY (signal, time_s)
    ) WITHOUT ROWID;
    CREATE TABLE ticks (
        id INTEGER PRIMARY KEY, plant TEXT NOT NULL, time_s REAL NOT NULL, steady_s REAL NOT NULL,
        from_m3s REAL NOT NULL, release_m3s REAL NOT NULL, commanded INTEGER NOT NULL,
        payload TEXT NOT NULL
    );
    CREATE INDEX ticks_by_time ON ticks (time_s);
    CREATE INDEX ticks_by_plant ON ticks (plant, steady_s);
    CREATE TABLE decisions (
        id INTEGER PRIMARY KEY, time_s REAL NOT NULL, site TEXT NOT NULL,
        snapshot BLOB NOT NULL, decision BLOB NOT NULL
    );
    CREATE INDEX decisions_by_time ON decisions (time_s);
    CREATE TABLE sites (digest TEXT PRIMARY KEY, files BLOB NOT NULL);
    CREATE TABLE events (
        id INTEGER PRIMARY KEY, time_s REAL NOT NULL, kind TEXT NOT NULL, who TEXT NOT NULL,
        payload TEXT NOT NULL
    );
    CREATE INDEX events_by_time ON events (time_s);
    CREATE INDEX site_changes ON events (time_s) WHERE kind IN ('start', 'reload');
    CREATE TABLE outbox (
        id INTEGER PRIMARY KEY AUTOINCREMENT, time_s REAL NOT NULL, points TEXT NOT NULL
    );
    """,
)


def version_of(database: sqlite3.Connection, path: Path | None) -> int:
    """The journal's format version, 0 if it is empty. Foreign and newer files are refused."""
    (version,) = database.execute("PRAGMA user_version").fetchone()
    (application,) = database.execute("PRAGMA application_id").fetchone()
    empty = database.execute("SELECT 1 FROM sqlite_master").fetchone() is None
    if not empty and application != APPLICATION_ID:
        raise InputError(f"{path}: a database, but not a downramp journal; name another folder")
    if version > (newest := len(MIGRATIONS)):
        raise InputError(
            f"{path}: has format {version}, and this release reads up to {newest}; upgrade downramp"
        )
    return int(version)


def is_current(version: int) -> bool:
    return version == len(MIGRATIONS)


def migrate(database: sqlite3.Connection, path: Path | None) -> None:
    """Bring a journal to the newest format, all the way or not at all.

    After a failure the release that wrote the journal can therefore still open it.
    """
    if is_current(start := version_of(database, path)):
        return
    try:
        database.executescript(
            f"BEGIN; {';'.join(MIGRATIONS[start:])}; PRAGMA application_id = {APPLICATION_ID};"
            f"PRAGMA user_version = {len(MIGRATIONS)}; COMMIT"
        )
    except sqlite3.Error as error:
        database.rollback()
        if not start or error.sqlite_errorcode & 0xFF == sqlite3.SQLITE_CORRUPT:
            raise
        raise InputError(
            f"{path}: cannot be brought from format {start} to {len(MIGRATIONS)} ({error}); "
            "it is unchanged, and the earlier release still opens it"
        ) from None

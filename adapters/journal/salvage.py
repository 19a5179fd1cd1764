"""Recovering what can still be read from a damaged journal."""

import shutil
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from itertools import count
from pathlib import Path
from typing import Any

TABLES = ("state", "sites", "ticks", "events", "outbox", "decisions")
HEADER_BYTES = 4096


def salvage(path: Path, connect: Callable[[Path], sqlite3.Connection]) -> tuple[Path, int]:
    """Replace a journal by a copy of its readable rows. Return the old file and the row count."""
    kept = next(p for n in count(1) if not (p := path.with_name(f"damaged-{n}.sqlite")).exists())
    fresh = path.with_name("recovering.sqlite")
    fresh.unlink(missing_ok=True)
    with closing(connect(fresh)) as target:
        rows = _copy(path, target)
    if not rows:
        rows = _copy_with_new_header(path, fresh, connect)
    for ending in ("-wal", "-shm", ""):
        with suppress(FileNotFoundError):
            Path(f"{path}{ending}").replace(f"{kept}{ending}")
    fresh.replace(path)
    return kept, rows


def _copy_with_new_header(
    path: Path, fresh: Path, connect: Callable[[Path], sqlite3.Connection]
) -> int:
    """The first page only says where the tables begin, which is the same in every journal."""
    page = bytearray(fresh.read_bytes()[:HEADER_BYTES])
    page[28:32] = bytes(4)  # the page count; without it SQLite goes by the file's size
    patched = Path(shutil.copy(path, path.with_name("patched.sqlite")))
    try:
        with patched.open("r+b") as file:
            file.write(page)
        with closing(connect(fresh)) as target:
            return _copy(patched, target)
    finally:
        for ending in ("", "-wal", "-shm"):
            Path(f"{patched}{ending}").unlink(missing_ok=True)


def _copy(path: Path, target: sqlite3.Connection) -> int:
    with closing(sqlite3.connect(path)) as source:
        with suppress(sqlite3.DatabaseError):
            source.execute("PRAGMA writable_schema = ON")  # read on, even if the file is cut short
        target.execute("BEGIN")
        queries = [(table, "rowid") for table in TABLES] + [("readings", "signal, time_s")]
        for table, key in queries:
            for row in _readable(source, table, key):
                marks = ", ".join("?" * len(row))
                with suppress(sqlite3.IntegrityError):
                    target.execute(f"INSERT OR IGNORE INTO {table} VALUES ({marks})", row)
        target.commit()
    return target.total_changes


def _readable(source: sqlite3.Connection, table: str, key: str) -> Iterator[tuple[Any, ...]]:
    """Read from the start up to the damage, then from the end back to it."""
    for order in (key, key.replace(",", " DESC,") + " DESC"):
        with suppress(sqlite3.DatabaseError):
            yield from source.execute(f"SELECT * FROM {table} ORDER BY {order}")
            return

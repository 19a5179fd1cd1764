"""Writing the journal. What a transaction wrote is on the disk when it ends."""

from __future__ import annotations

import fcntl
import json
import os
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from itertools import chain
from pathlib import Path

from downramp.adapters.journal.records import (
    FILE_NAME,
    Event,
    JournalError,
    Points,
    Records,
    Tick,
    pack,
)
from downramp.adapters.journal.retention import Keep, prune
from downramp.adapters.journal.salvage import salvage
from downramp.adapters.journal.schema import migrate
from downramp.models.errors import InputError
from downramp.models.readings import Reading

ROWS_A_STATEMENT = 150


class Journal(Records):
    """The one writer of a state folder; without a folder, a journal in memory."""

    def __init__(self, folder: Path | None) -> None:
        self.folder, self.path = folder, folder / FILE_NAME if folder else None
        self.repairs: list[str] = []
        with ExitStack() as opened:
            if folder:
                opened.callback(os.close, _lock_folder(folder))
            try:
                super().__init__(self._connect())
            except JournalError as error:
                if not error.damaged:
                    raise InputError(f"{self.path}: cannot open the journal: {error}") from None
                try:
                    super().__init__(self._salvaged(error))
                except (OSError, sqlite3.Error, JournalError) as failure:
                    raise InputError(
                        f"{self.path}: is damaged and cannot be rebuilt ({failure}); "
                        "make room beside it, or restore a backup"
                    ) from None
            self._opened = opened.pop_all()

    def close(self) -> None:
        super().close()
        self._opened.close()

    def repair(self, cause: JournalError) -> None:
        """Set a damaged file aside, and go on with all that can still be read from it."""
        with self._lock:
            self._database.close()
            try:
                self._database = self._salvaged(cause)
            except (OSError, sqlite3.Error) as error:
                raise cause from error

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Write all or nothing. A transaction inside another joins it."""
        with self._guarded() as database:
            if database.in_transaction:
                yield
                return
            database.execute("BEGIN IMMEDIATE")
            try:
                yield
                database.commit()
            finally:
                database.rollback()

    def set_state(self, key: str, value: object) -> None:
        self._rows("INSERT OR REPLACE INTO state VALUES (?, ?)", key, json.dumps(value))

    def add_readings(self, readings: Iterable[Reading]) -> list[Reading]:
        """Store readings and return the new ones. The first for a time stands, if it was usable."""
        batch = list(readings)
        query = (
            "INSERT INTO readings VALUES (?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET "
            "value = excluded.value, quality = excluded.quality, reason = excluded.reason "
            "WHERE quality != 'good' AND excluded.quality = 'good'"
        )
        with self.transaction():
            if 0 < len(batch) <= ROWS_A_STATEMENT:
                # As a rule all are new. One statement then spares handing the interpreter to the
                # network's thread and back for every row; if one is not new, it inserts none.
                rows = ", ".join(["(?, ?, ?, ?, ?)"] * len(batch))
                with suppress(sqlite3.IntegrityError):
                    values = list(chain.from_iterable(batch))
                    self._database.execute(f"INSERT INTO readings VALUES {rows}", values)
                    return batch
            return [each for each in batch if self._database.execute(query, each).rowcount]

    def add_tick(self, tick: Tick) -> None:
        query = "INSERT INTO ticks VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)"
        self._rows(query, *tick[:-1], json.dumps(tick.payload))

    def add_event(self, event: Event) -> None:
        query = "INSERT INTO events VALUES (NULL, ?, ?, ?, ?)"
        self._rows(query, *event[:-1], json.dumps(event.payload))

    def add_decision(self, time_s: float, site: str, snapshot: bytes, decision: bytes) -> None:
        """Snapshot and decision come packed, so that the lock is not held for that."""
        query = "INSERT INTO decisions VALUES (NULL, ?, ?, ?, ?)"
        self._rows(query, time_s, site, snapshot, decision)

    def add_site(self, digest: str, files: Mapping[str, bytes]) -> None:
        blob = pack({name: content.decode("latin-1") for name, content in files.items()})
        self._rows("INSERT OR IGNORE INTO sites VALUES (?, ?)", digest, blob)

    def add_points(self, time_s: float, points: Points) -> None:
        if points:
            self._rows("INSERT INTO outbox VALUES (NULL, ?, ?)", time_s, json.dumps(points))

    def drop_outbox(self, last_id: int) -> None:
        self._rows("DELETE FROM outbox WHERE id <= ?", last_id)

    def prune(self, keep: Keep) -> int:
        """Delete a few of the oldest rows, so that no tick waits long; return how many."""
        with self.transaction():
            return prune(self._database, keep, self.signals())

    def _connect(self) -> sqlite3.Connection:
        try:
            return _connect(self.path)
        except sqlite3.Error as error:
            raise JournalError(error) from error

    def _salvaged(self, cause: JournalError) -> sqlite3.Connection:
        assert self.path is not None
        kept, rows = salvage(self.path, _connect)
        self.repairs.append(
            f"The journal was damaged ({cause}). {rows} rows were recovered into a new one; "
            f"the damaged file is kept as {kept.name}."
        )
        return self._connect()


def _connect(path: Path | None) -> sqlite3.Connection:
    with ExitStack() as failing:
        database = sqlite3.connect(
            path or ":memory:", timeout=1.0, isolation_level=None, check_same_thread=False
        )
        failing.callback(database.close)
        migrate(database, path)
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("PRAGMA synchronous = FULL")
        failing.pop_all()
    return database


def _lock_folder(folder: Path) -> int:
    """The lock goes with the process, however that ends."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder / "lock", os.O_RDWR | os.O_CREAT, 0o644)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot keep state here: {error.strerror}; set --state-dir"
        ) from None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        os.close(descriptor)
        raise InputError(
            f"{folder}: another downramp is using this folder; stop it first"
        ) from None
    return descriptor

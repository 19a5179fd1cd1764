"""Copying a journal while it is being written, and proving that the copy can be used."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from downramp.adapters.journal.records import JournalError, journal_file, read_only, unpack
from downramp.adapters.journal.schema import version_of
from downramp.models.errors import InputError

PACKED = (("decisions", "snapshot"), ("decisions", "decision"), ("sites", "files"))


class Backup(NamedTuple):
    bytes: int
    format: int
    rows: dict[str, int]


def back_up(state: Path, out: Path) -> Backup:
    """The copy is the journal of one instant. It takes its name only once it is verified."""
    file, target = journal_file(state), out.resolve()
    _check_replaceable(file, target)
    draft = target.with_name(f".{target.name}.{os.getpid()}.part")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        draft.touch(file.stat().st_mode & 0o666 | 0o200)
        rows = _copy(file, draft)
        version = _verify(draft, rows)
        _sync(draft)
        draft.replace(target)
        _sync(target.parent)
    except OSError as error:
        raise InputError(f"{out}: cannot write: {error.strerror}") from None
    except (sqlite3.Error, JournalError) as error:
        failure = error if isinstance(error, JournalError) else JournalError(error)
        if failure.damaged:
            raise InputError(
                f"{file}: the journal is damaged ({error}), so no backup was written; "
                "keep the earlier ones"
            ) from None
        raise InputError(f"{out}: cannot copy the journal there: {error}") from None
    finally:
        for leftover in (Path(f"{draft}{ending}") for ending in ("", "-journal", "-wal", "-shm")):
            if os.path.lexists(leftover):
                leftover.unlink()
    return Backup(target.stat().st_size, version, rows)


def _check_replaceable(file: Path, target: Path) -> None:
    """Only an earlier backup may be replaced. Unlike a daemon's journal, it has no WAL."""
    if str(target).startswith(f"{file.resolve()}-"):
        raise InputError(f"{target}: that name belongs to the journal itself; choose another")
    if not os.path.lexists(target):
        return
    try:
        with closing(read_only(journal_file(target))) as old:
            earlier = old.execute("PRAGMA journal_mode").fetchone() != ("wal",)
    except InputError:
        earlier = False
    if not earlier or target == file.resolve():
        raise InputError(f"{target}: exists and is not an earlier backup; choose another --out")


def _copy(file: Path, draft: Path) -> dict[str, int]:
    """One read transaction covers the count and the copy. In WAL mode it holds no writer up."""
    with closing(read_only(file)) as source, closing(sqlite3.connect(draft)) as copy:
        source.execute("BEGIN")
        rows = _count(source)
        source.backup(copy)
        copy.execute("PRAGMA journal_mode = DELETE")  # one file, readable on read-only media
    return rows


def _verify(draft: Path, rows: dict[str, int]) -> int:
    """Check every page and index, the number of rows, and each packed record's checksum."""
    with closing(sqlite3.connect(draft)) as copy:
        (verdict,) = copy.execute("PRAGMA integrity_check(1)").fetchone()
        if verdict != "ok" or _count(copy) != rows:
            cause = "rows are missing" if verdict == "ok" else verdict.splitlines()[-1]
            raise JournalError(ValueError(cause))
        for table, column in PACKED:
            for (blob,) in copy.execute(f"SELECT {column} FROM {table}"):
                unpack(blob)
        return version_of(copy, draft)


def _count(database: sqlite3.Connection) -> dict[str, int]:
    tables = database.execute(
        "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT LIKE 'sqlite%'"
    )
    return {
        name: database.execute(f'SELECT count(*) FROM "{name}"').fetchone()[0]
        for (name,) in tables.fetchall()
    }


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)

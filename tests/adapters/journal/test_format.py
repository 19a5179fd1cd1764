"""The journal's format version: upgrades, and files that must be left alone."""

import sqlite3
from contextlib import closing

import pytest

from downramp.adapters.journal import schema
from downramp.adapters.journal.records import Records
from downramp.adapters.journal.store import Journal
from downramp.models.errors import InputError
from downramp.models.readings import Reading

NEWEST = len(schema.MIGRATIONS)
READING = Reading("level", 1.0, 200.0)
ADDITION = "CREATE TABLE notes (text TEXT); UPDATE readings SET value = value + 1"


@pytest.fixture
def file(tmp_path):
    with Journal(tmp_path) as journal:
        journal.add_readings([READING])
    return journal.path


def sql(file, query):
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        return database.execute(query).fetchall()


def release_with(monkeypatch, *migrations):
    monkeypatch.setattr(schema, "MIGRATIONS", (*schema.MIGRATIONS, *migrations))


def test_a_migration_runs_once(file, monkeypatch):
    release_with(monkeypatch, ADDITION)
    for _ in range(2):
        with Journal(file.parent) as journal:
            assert journal.readings("level")[0].value == 201
    assert sql(file, "PRAGMA user_version") == [(NEWEST + 1,)]


def test_an_older_journal_is_read_without_being_changed(file, monkeypatch):
    before = file.read_bytes()
    release_with(monkeypatch, ADDITION)
    with Records.open(file) as records:
        assert records.readings("level")[0].value == 201
    assert file.read_bytes() == before


def test_after_a_failed_upgrade_the_earlier_release_still_opens_it(file, monkeypatch):
    release_with(monkeypatch, ADDITION, "DELETE FROM readings; DROP TABLE absent")
    with pytest.raises(InputError, match=r"cannot be brought from format .* it is unchanged"):
        Journal(file.parent)
    monkeypatch.undo()
    with Journal(file.parent) as journal:
        assert journal.readings("level") == [READING]
        assert not journal.repairs
    assert not sql(file, "SELECT 1 FROM sqlite_master WHERE name = 'notes'")


@pytest.mark.parametrize("opener", [Journal, Records.open])
@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ("user_version = 99", "format 99.*upgrade downramp"),
        ("application_id = 7", "not a downramp"),
    ],
)
def test_a_newer_or_foreign_file_is_refused_and_untouched(file, opener, change, complaint):
    sql(file, f"PRAGMA {change}")
    before = file.read_bytes()
    with pytest.raises(InputError, match=complaint):
        opener(file.parent)
    assert file.read_bytes() == before


@pytest.mark.parametrize(("content", "complaint"), [(b"", "empty"), (b"text" * 99, "cannot read")])
def test_a_file_that_is_no_database(tmp_path, content, complaint):
    (file := tmp_path / "a b?#.sqlite").write_bytes(content)
    with pytest.raises(InputError, match=complaint):
        Records.open(file)

"""A damaged journal gives up all that can still be read."""

import random

import pytest

from downramp.adapters.journal.records import JournalError
from downramp.adapters.journal.store import Journal
from downramp.models.readings import Reading

COUNT, PAGE = 5000, 4096


@pytest.fixture
def path(tmp_path):
    with Journal(tmp_path) as journal:
        journal.set_state("orders", {"mode": "enforce"})
        journal.add_readings(Reading("q", float(n), float(n)) for n in range(COUNT))
    return journal.path


def overwrite(path, page):
    with path.open("r+b") as file:
        file.seek(page * PAGE)
        file.write(random.Random(page).randbytes(PAGE))


def test_a_destroyed_first_page_loses_nothing(path):
    overwrite(path, 0)
    damaged = path.read_bytes()
    with Journal(path.parent) as journal:
        assert len(journal.series("q")) == COUNT
        assert journal.state("orders") == {"mode": "enforce"}
    assert path.with_name("damaged-1.sqlite").read_bytes() == damaged


def test_a_destroyed_page_in_the_middle_loses_that_page(path):
    overwrite(path, path.stat().st_size // PAGE - 8)
    with Journal(path.parent) as journal:
        with pytest.raises(JournalError) as raised:
            journal.series("q")
        assert raised.value.damaged
        journal.repair(raised.value)
        assert COUNT - 300 < len(journal.series("q")) < COUNT
        assert journal.add_readings([Reading("q", 1e6, 1.0)])


def test_a_file_cut_short_keeps_its_beginning(path):
    path.write_bytes(path.read_bytes()[: -3 * PAGE - 100])
    with Journal(path.parent) as journal:
        assert COUNT - 1000 < len(journal.series("q")) < COUNT
        assert "recovered" in journal.repairs[0]

"""Whatever is written comes back; whatever is damaged is read or refused, and never crashes."""

import io
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from downramp.adapters.files.rating import read_rating
from downramp.daemon.inputs import load_series
from downramp.models.errors import InputError
from tests.support import files


def workbook():
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["time", "Q"])
    book.active.append([datetime.fromisoformat("2024-05-13"), 1.5])
    book.save(saved)
    return saved.getvalue()


SERIES = {name: text.encode() for name, text in vars(files).items() if name.isupper()}
SERIES["XLSX"] = workbook()
SERIES["PARTS"] = b"year month day hour Q\n2024 5 13 1 1.5\n2024 5 13 2 2.5\n"
SERIES["LONG"] = b"id,time,Q (cfs)\n1,13 May 2024 1:00,2\n2,13 May 2024 1:00,3\n"
RATINGS = [
    files.RATING_RDB.encode(),
    b"Rating\nW;Q\ncm;l/s\n10;0\n20;1,5\n30;4\n",
    b"date,h_m,q_m3s\nx,1,1\nx,2,4\nx,3,9\nx,4,16\nx,5,25\n",
]
JUNK = st.sampled_from([b"", *(bytes([byte]) for byte in b'\n\t ,;"#-:./0919eE<\xff\x00')])
EDITS = st.lists(st.tuples(st.integers(0, 9999), st.integers(0, 12), JUNK), max_size=4)


def damaged(data, edits, keep):
    for place, length, junk in edits:
        start = place % (len(data) + 1)
        data = data[:start] + junk + data[start + length :]
    return data[:keep]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "file"


@given(
    start=st.datetimes(datetime.fromisoformat("1900-01-01"), datetime.fromisoformat("2090-01-01")),
    step_min=st.sampled_from([1, 15, 60, 1440]),
    cents=st.lists(st.integers(-5000, 10**8), min_size=1, max_size=12),
    form=st.sampled_from(
        ["%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M:%S", "%d %b %Y %I:%M %p", "%Y%m%d%H%M"]
    ),
    separator=st.sampled_from(";\t"),
    marks=st.sampled_from([",.", ".,", " ,", "'."]),
    encoding=st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]),
)
def test_what_is_written_comes_back(path, start, step_min, cents, form, separator, marks, encoding):
    start = start.replace(second=0, microsecond=0, tzinfo=UTC)
    times = [start + timedelta(minutes=step_min * n) for n in range(len(cents))]
    numbers = [f"{cent / 100:,.2f}".translate(str.maketrans(",.", marks)) for cent in cents]
    lines = [f"{t:{form}}{separator}{number}" for t, number in zip(times, numbers, strict=True)]
    path.write_text("\n".join([f"Zeit{separator}Q [m³/s]", *lines]), encoding=encoding)
    series = load_series(path, "m3/s", "UTC")
    assert series.times_s.tolist() == [t.timestamp() for t in times]
    assert series.values.tolist() == [cent / 100 for cent in cents]


@pytest.mark.parametrize("name", SERIES)
@settings(max_examples=40)
@given(edits=EDITS, keep=st.none() | st.integers(0, 600), unit=st.sampled_from([None, "m", "mm"]))
def test_a_damaged_series_is_read_or_refused(path, name, edits, keep, unit):
    path.write_bytes(damaged(SERIES[name], edits, keep))
    with suppress(InputError):
        assert len(load_series(path, unit, "Europe/Vienna")) > 0


@given(data=st.sampled_from(RATINGS), edits=EDITS, keep=st.none() | st.integers(0, 400))
def test_a_damaged_rating_is_read_or_refused(path, data, edits, keep):
    path.write_bytes(damaged(data, edits, keep))
    with suppress(InputError):
        assert (read_rating(path).slopes >= 0).all()


@given(options=st.text("columnstaiezd=,#/+-:. 019", max_size=30))
def test_any_options_are_used_or_refused(path, options):
    path.write_text("time,Q\n2024-05-13,1\n")
    with suppress(InputError):
        assert len(load_series(f"{path}#{options}")) == 1

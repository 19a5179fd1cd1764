import json
import math
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from downramp.adapters.payloads import Layout, parse_forecast, parse_reading, parse_request
from downramp.adapters.times import iso, parse_duration, parse_time
from downramp.models.errors import InputError

NOON_S = 1_714_996_800
GOOD = [
    b'{"time": "2024-05-06T12:00:00Z", "value": 1.5, "release_m3s": 80}',
    b'{"times": ["2024-05-06T12:00:00Z", 1715000400], "values": [1, 2], "members": [[3, 4]]}',
]
KEYS = st.sampled_from(["time", "value", "times", "values", "members", "release_m3s", "0", "²"])
JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=8) | st.just(NOON_S),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=4),
)


def parse_every_way(payload):
    with suppress(InputError):
        time_s, value = parse_reading(payload, Layout())
        assert math.isfinite(value)
        assert time_s is None or parse_time(iso(time_s)) == pytest.approx(time_s)
    with suppress(InputError):
        assert len(parse_forecast(payload).series)
    with suppress(InputError):
        parse_request(payload)


@given(JSON)
def test_any_json_is_read_or_refused(document):
    parse_every_way(json.dumps(document).encode())


@given(st.sampled_from(GOOD), st.integers(0, 90), st.integers(0, 90), st.binary(max_size=3))
def test_cut_and_damaged_payloads_are_read_or_refused(good, start, end, junk):
    parse_every_way(good[:start] + junk + good[end:])


@pytest.mark.parametrize(
    "stamp", ["2024-05-06T14:00:00+02:00", "2024-05-06 12:00Z", NOON_S, NOON_S * 1000, str(NOON_S)]
)
def test_times_as_loggers_write_them(stamp):
    payload = json.dumps({"time": stamp, "value": "1.5"}).encode()
    assert parse_reading(payload, Layout()) == (NOON_S, 1.5)


@pytest.mark.parametrize("payload", [b"0.5", b"+.5\r\n", b'"0.5"', b"\xef\xbb\xbf5e-1"])
def test_bare_numbers(payload):
    assert parse_reading(payload, Layout()) == (None, 0.5)


def test_a_forecast_may_be_unsorted_and_have_gaps():
    document = {"times": [NOON_S + 2, NOON_S, NOON_S + 1], "values": [3, 1, None]}
    assert parse_forecast(json.dumps(document).encode()).series.values.tolist() == [1, 3]


@pytest.mark.parametrize("text, seconds", [("1h30min", 5400), ("0.1s", 0.1), ("2 d", 172800)])
def test_durations(text, seconds):
    assert parse_duration(text) == seconds


@given(st.text("0123456789.:-+TZ hmsind", max_size=30))
def test_any_text_is_a_time_or_a_duration_or_is_refused(text):
    for parse in (parse_time, parse_duration):
        with suppress(InputError):
            assert math.isfinite(parse(text))

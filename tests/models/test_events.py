"""Ramp events, against the R packages hydropeak and hydroroute and against closed forms."""

import csv
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from downramp.models.events import find_events, is_gap, with_gaps
from downramp.models.series import Series

STEP_S = 900
R_KINDS = {"0": "steady", "1": "steady", "2": "rise", "3": "steady", "4": "fall", "5": "gap"}
R_METRICS = ("AMP", "MAFR", "MEFR", "DUR", "RATIO")


def rows(path, station):
    with path.open() as file:
        return [row for row in csv.DictReader(file) if row["ID"] == station]


def seconds(text):
    spelling = "%d.%m.%Y %H:%M" if "." in text else "%Y-%m-%d %H:%M:%S"
    return datetime.strptime(text, spelling).replace(tzinfo=UTC).timestamp()


def number(text):
    return float("nan" if text == "NA" else text)


def events_of(path, station):
    return find_events(
        *np.array([(seconds(r["Time"]), number(r["Q"])) for r in rows(path, station)]).T
    )


def assert_same(ours, theirs):
    """R's rates are per step, and its durations in steps."""
    expected = [(R_KINDS[row["EVENT_TYPE"]], seconds(row["Time"])) for row in theirs]
    assert [(event.kind, event.start_s) for event in ours] == expected
    found = [
        (
            e.amplitude_m3s,
            e.max_rate_m3s_per_h / 4,
            e.mean_rate_m3s_per_h / 4,
            e.duration_s / STEP_S,
            e.ratio,
        )
        for e in ours
    ]
    np.testing.assert_allclose(found, [[number(r[k]) for k in R_METRICS] for r in theirs], 1e-9)


@pytest.mark.parametrize(("station", "count"), [("200000", 103), ("210000", 193)])
def test_every_event_of_hydropeak(data, station, count):
    folder = data / "gauge_pairs/austria_hydropeak"
    ours = events_of(folder / "Q.csv", station)
    assert len(ours) == count
    assert_same(ours, rows(folder / "Events.csv", station))


@pytest.mark.parametrize(("kind", "code", "count"), [("rise", 2, 357), ("fall", 4, 421)])
def test_every_event_of_hydroroute(data, kind, code, count):
    """R had a longer record, so the two falls that this file's ends cut through differ."""
    folder = data / "gauge_pairs/austria_hydroroute"
    _, *whole, last = events_of(folder / "Q.csv", "200000")
    theirs = rows(folder / f"200000_{code}_2014-01-01_2014-02-28.csv", "200000")
    ours = [event for event in whole if event.kind == kind]
    assert len(ours) == count
    assert_same(ours, [row for row in theirs if seconds(row["Time"]) != last.start_s])


def test_a_peak_with_a_missing_reading():
    flow = Series(STEP_S * np.array([0, 1, 2, 3, 4, 6, 7]), [10, 20, 50, 50, 25, 5, 0])
    rise, steady, fall, gap, drying = find_events(*with_gaps(flow))
    assert (rise.amplitude_m3s, rise.max_rate_m3s_per_h, rise.mean_rate_m3s_per_h) == (40, 120, 80)
    assert (rise.ratio, steady.ratio, fall.ratio, drying.ratio) == (5, 1, 2, np.inf)
    assert (gap.kind, gap.start_s, gap.duration_s) == ("gap", 4 * STEP_S, 2 * STEP_S)


def test_a_logger_that_changes_its_rate_leaves_no_gap():
    times_s = np.cumsum([3600.0] * 50 + [900.0] * 200 + [1800.0] + [900.0] * 50)
    assert np.flatnonzero(is_gap(times_s)).tolist() == [249]


@given(st.lists(st.tuples(st.integers(1, 3), st.integers(0, 5)), max_size=40))
def test_events_tile_the_record_and_add_up(samples):
    steps, flows = np.array(samples, dtype=float).reshape(-1, 2).T
    times_s = STEP_S * np.cumsum(steps)
    events = find_events(times_s, flows)
    assert sum(event.duration_s for event in events) == np.diff(times_s).sum()
    fallen = sum(event.amplitude_m3s for event in events if event.kind == "fall")
    assert fallen == np.maximum(-np.diff(flows), 0).sum()
    assert all(e.mean_rate_m3s_per_h <= e.max_rate_m3s_per_h + 1e-9 for e in events)
    assert len(with_gaps(Series(times_s, flows))[0]) >= len(flows)

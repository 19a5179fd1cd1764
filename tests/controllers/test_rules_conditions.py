"""When rules apply: seasons, clock changes, the sun, and signals."""

from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from astral import Observer
from astral.sun import sun
from hypothesis import given
from hypothesis import strategies as st

from downramp.controllers.rules.periods import Periods, sun_s
from downramp.models.series import DAY_S, HOUR_S, Series
from tests.support.bench import Bench
from tests.support.licences import licensed, local
from tests.support.sites import START_S, hourly, peaky_prices, plan

MINIMUM = 'kind = "flow"\nmin = "50 m3/s"\n'
WARM = MINIMUM + 'temperature_above = "64.4 degF"\ntemperature_signal = "water"'  # 18 °C
YEAR_S = datetime.fromisoformat("2023-12-25T00:00Z").timestamp() + 1800.0 * np.arange(48 * 380)


def when(folder, keys, zone="Europe/Paris", latitude=43.8, longitude=5.0):
    place = f'"{zone}"\nlatitude = {latitude}\nlongitude = {longitude}'
    site = licensed(folder, keys if "kind" in keys else MINIMUM + keys, timezone=place)
    return next(rule.when for rule in site.system.rules if rule.name == "r0")


@pytest.mark.parametrize("zone", ["Europe/Paris", "Pacific/Auckland", "America/Santiago"])
@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ('season = "11-15 to 02-29"', lambda t: not (2, 29) < (t.month, t.day) < (11, 15)),
        (
            'season = ["03-31 to 03-31", "10-01 to 10-31"]',
            lambda t: f"{t:%m%d}" == "0331" or t.month == 10,
        ),
        ('hours = "22:30 to 6:00"', lambda t: not "06:00" <= f"{t:%H:%M}" < "22:30"),
        (
            'hours = "7:00 to 24:00"\nseason = "10-01 to 04-30"',
            lambda t: t.hour >= 7 and not 4 < t.month < 10,
        ),
    ],
)
def test_a_calendar_is_what_the_sites_clocks_say_all_year(tmp_path, zone, keys, expected):
    clocks = [datetime.fromtimestamp(time_s, ZoneInfo(zone)) for time_s in YEAR_S]
    applying = when(tmp_path, keys, zone).at(YEAR_S, {})
    wrong = [t for t, flag in zip(clocks, applying, strict=True) if flag != expected(t)]
    assert all(t.replace(fold=0).utcoffset() != t.replace(fold=1).utcoffset() for t in wrong)


@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 3.5), ("2024-10-27", 4.5)])
def test_a_skipped_or_repeated_time_gives_the_longer_period(tmp_path, day, hours):
    noon_s = datetime.fromisoformat(f"{day}T12:00Z").timestamp()
    times_s = np.arange(noon_s - 18 * HOUR_S, noon_s, 60)
    assert when(tmp_path, 'hours = "02:30 to 06:00"').at(times_s, {}).sum() == hours * 60


@pytest.mark.parametrize("day", [date(2024, 3, 20), date(2024, 6, 21), date(2024, 12, 21)])
@pytest.mark.parametrize(
    ("latitude", "longitude", "zone"),
    [
        (43.8, 5.0, "Europe/Paris"),
        (-45.0, 170.0, "Pacific/Auckland"),
        (41.9, -122.4, "America/Los_Angeles"),
    ],
)
def test_sunrise_and_sunset_agree_with_the_hour_angle_formula(day, latitude, longitude, zone):
    events = sun(Observer(latitude, longitude), day, tzinfo=ZoneInfo(zone))
    expected = [events[key].timestamp() for key in ("sunrise", "sunset")]
    assert sun_s(day, latitude, longitude) == pytest.approx(expected, abs=60)


def test_offsets_move_the_ends_and_night_is_the_rest(tmp_path):
    times_s = START_S + 60.0 * np.arange(1440)
    day, longer, night = (
        when(tmp_path, f'daylight = "{text}"').at(times_s, {})
        for text in ("sunrise to sunset", "sunrise - 1h to sunset+30min", "sunset to sunrise")
    )
    assert (longer.argmax(), longer.sum()) == (day.argmax() - 60, day.sum() + 90)
    assert (night == ~day).all()


def test_tromsø_has_its_midnight_sun_and_its_polar_night(tmp_path):
    light = when(tmp_path, 'daylight = "sunrise to sunset"', "Europe/Oslo", 69.65, 18.96)
    applying, dates = light.at(YEAR_S, {}), np.array([f"{local(t):%m-%d}" for t in YEAR_S])
    assert applying[(dates >= "05-21") & (dates <= "07-21")].all()
    assert not applying[(dates >= "11-28") | (dates <= "01-13")].any()
    assert applying[dates == "03-20"].mean() == pytest.approx(0.5, abs=0.03)


spans = st.lists(st.tuples(st.integers(0, 30), st.integers(0, 30)), max_size=6)


@given(spans, spans)
def test_periods_are_sets_of_moments(one, other):
    moments = [{t for a, b in pairs for t in range(a, b)} for pairs in (one, other)]
    both, times = Periods.of(one) & Periods.of(other), np.arange(31)
    common = moments[0] & moments[1]
    assert set(times[both.cover(times)]) == common
    assert both.touch(times, times + 3).tolist() == [
        bool(common & {t, t + 1, t + 2}) for t in times
    ]
    assert both.cover(times, times + 2).tolist() == [common >= {t, t + 1, t + 2} for t in times]


def test_a_temperature_rule_applies_when_it_is_warm_or_unknown(tmp_path):
    warm, times_s = when(tmp_path, WARM), START_S + HOUR_S * np.array([-1, 0.5, 1.5, 2.5, 26, 28])
    assert warm.at(times_s, {"water": hourly([17, 19, 17.9])}).tolist() == [1, 0, 1, 0, 0, 1]
    assert warm.at(times_s, {}).all()


def test_a_plan_follows_the_temperature_forecast(tmp_path):
    water = hourly([15] * 6 + [20] * 3 + [15] * 40)
    result = plan(
        licensed(tmp_path, WARM, horizon='"12h"'), peaky_prices(), signals={"water": water}
    )
    flows = result.release_m3s["main"]
    assert flows[24:36].min() == pytest.approx(50, abs=1e-3)
    assert flows[:22].max() < 10 and flows[36:40].max() < 10


def test_the_daemon_carries_a_temperature_on_until_its_sensor_falls_silent(tmp_path):
    bench = Bench(licensed(tmp_path, WARM, horizon='"4h"', mode='"enforce"'))
    bench.signals["water"] = 12.0
    rule = next(rule for rule in bench.site.system.rules if rule.name == "r0")
    assert not rule.when.soon(START_S, 20 * DAY_S, bench.decide().ambient)
    bench.cycle.request("main", 20.0, "test")
    assert bench.tick(2)[-1]["release_m3s"] == 20
    del bench.signals["water"]
    bench.tick(after_s=3 * HOUR_S)
    bench.decide()
    assert bench.tick(2)[-1]["release_m3s"] == 50


def test_a_minimum_can_depend_on_the_inflow(tmp_path):
    wet = MINIMUM + 'flow_above = "100 m3/s"\nflow_signal = "pool_inflow"'
    inflow = Series([START_S, START_S + 3 * HOUR_S], [120.0, 60.0])
    flows = plan(licensed(tmp_path, wet, horizon='"8h"'), peaky_prices(), inflow).release_m3s[
        "main"
    ]
    assert flows[:12] == pytest.approx(50, abs=1e-3)
    assert flows[13:24].max() < 10

"""Agencies' formats: made-up exports, then real ones against values read off the raw text."""

import numpy as np
import pytest

from downramp.daemon.inputs import load_series
from downramp.models.errors import InputError
from tests.support import files
from tests.support.files import rows

CFS = 0.028316846592
SMARD = "prices/smard/Gro_handelspreise_202401010000_202501010000_Stunde.csv"
ENTSOE_NEW = "prices/entsoe_gui/GUI_ENERGY_PRICES_202312312300-202412312300.csv"
ENTSOE_OLD = "prices/entsoe_legacy_FR/Day-ahead Prices_202001010000-202101010000.csv"
ELDER = "catchments/california_camels/11475560"
BUFORD = "gauge_pairs/chattahoochee/nwis.waterservices.usgs.gov-buford"


def near(expected):
    return [(f"{stamp}:00Z", pytest.approx(value)) for stamp, value in expected.items()]


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        (
            "RDB",
            "station=01000001,column=Discharge",
            {"2024-11-03T08:00": 1000 * CFS, "2024-11-03T09:00": 2000 * CFS},
        ),
        ("RDB", "column=62614", {"2024-11-03T08:00": 30.48, "2024-11-03T10:00": 33.528}),
        ("RDB", "station=01000002", {"2024-11-03T08:00": 10 * CFS}),
        ("ZRXP", "column=W", {"2024-05-13T11:00": 0.57, "2024-05-13T11:30": 0.58}),
        ("ZRXP", "station=Weir,column=Q", {"2024-05-13T11:00": 1.5}),
        ("FEWS", "", {"2024-05-13T15:30": 2}),
        ("EHYD", "", {"2024-06-30T23:00": 1.57125, "2024-07-02T23:00": 1.6}),
        ("EHYD", "timezone=UTC", {"2024-07-01T00:00": 1.57125, "2024-07-03T00:00": 1.6}),
        ("TOA5", "column=Lvl,timezone=UTC", {"2024-05-13T12:00": 3.048}),
        ("TOA5", "column=Rain_Tot,timezone=UTC,stamps=end", {"2024-05-13T12:00": 12.7}),
        ("SMARD_OLD", "", {"2017-01-31T23:00": 1234}),
        ("ENTSOE_SEQUENCES", "", {"2025-10-01T00:00": 80, "2025-10-01T00:15": 81}),
        ("ENTSOE_OLD", "", {"2019-06-30T22:00": 40.1}),
        (
            "SMARD_ENGLISH",
            "",
            {"2025-10-26T00:45": 1234.5, "2025-10-26T01:00": -0.01, "2025-10-26T01:15": 3},
        ),
    ],
)
def test_made_up_exports(tmp_path, name, options, expected):
    (tmp_path / "export").write_text(getattr(files, name), encoding="utf-8")
    assert rows(load_series(f"export#{options}", base=tmp_path)) == near(expected)


def test_a_commands_zone_does_not_move_a_formats_own(tmp_path):
    (tmp_path / "export").write_text(files.SMARD_OLD, encoding="utf-8")
    prices = load_series("export", "EUR/MWh", "America/Denver", base=tmp_path)
    assert rows(prices) == [("2017-01-31T23:00:00Z", 1234)]


@pytest.mark.parametrize("row", ["01.07.2024 00:00:00;  157.125", "01.07.2024 00:00:00   157,125"])
def test_ehyd_with_points_or_blanks(tmp_path, row):
    (tmp_path / "export").write_text(f"Messstelle:  Wehr\nEinheit:  [cm]\nWerte:\n{row}\n")
    assert rows(load_series(tmp_path / "export")) == [("2024-06-30T23:00:00Z", 1.57125)]


def test_a_price_keeps_its_currency(tmp_path):
    (tmp_path / "export").write_text(files.ENTSOE_OLD, encoding="utf-8")
    assert load_series("export", "EUR/MWh", base=tmp_path).unit == "GBP/MWh"


def test_xml_entities_are_refused(tmp_path):
    (tmp_path / "export").write_text('<!DOCTYPE a [<!ENTITY b "c">]><TimeSeries>&b;</TimeSeries>')
    with pytest.raises(InputError, match="DOCTYPE"):
        load_series(tmp_path / "export")


REAL = f"""
{SMARD} | 8784 | 2024-10-27T01:00 | 80.43
{SMARD}#column=Belgien | 8784 | 2024-03-31T00:00 | 76.83
{ENTSOE_NEW} | 8784 | 2024-12-31T22:00 | 4.01
{ENTSOE_OLD} | 8784 | 2020-10-25T01:00 | 0.09
{BUFORD}-flow.txt | 70839 | 2023-07-21T03:45 | {655 * CFS}
agency_exports/ehyd_Q_hourly_Altschlaining_HEAD.csv | 3973 | 2011-01-01T03:00 | 0.558
agency_exports/fews_pi_25series.xml#3201/NEERSG | 366 | 2009-01-04T23:00 | 7.8
agency_exports/toa5_met_15min_HEAD.dat#AirTF_Avg,timezone=MST | 1196 | 2024-04-06T20:45 | -12.3
agency_exports/usgs_daily_02177000.rdb | 31 | 2012-09-04T00:00 | {722 * CFS}
agency_exports/usgs_iv_rain_02335000_HEAD.rdb | 2971 | 2023-07-21T03:30 | 0
agency_exports/zrxp_greim_stage_HEAD.zrx | 2999 | 2000-01-01T00:15 | 2.25
{ELDER}_streamflow_qc.txt | 12784 | 1980-01-02T00:00 | {71 * CFS}
{ELDER}_lump_cida_forcing_leap.txt#prcp | 12784 | 1980-01-01T00:00 | 5.79
catchments/camels_fr/J421191001_CONVERTED.csv#Qls,unit=l/s | 7305 | 1999-01-03T00:00 | 14.9
catchments/canning_wa/Canning_CONVERTED.csv#E | 4017 | 1977-01-04T00:00 | 8.13
catchments/fulda/fulda_climate.csv#tmean | 3653 | 1979-01-02T00:00 | -15.35
catchments/hupsel_hourly/PEQ_Hupsel.dat#Q,timezone=UTC | 23511 | 2011-01-01T03:00 | 0.0473
catchments/sitter_appenzell/meteo.csv#precip | 14610 | 1981-01-03T00:00 | 22.27
gauge_pairs/austria_hydropeak/Q.csv#ID=210000,timezone=UTC | 478 | 2021-01-05T23:45 | 5.16
gauge_pairs/austria_hydroroute/Q.csv#200000,timezone=CET | 5664 | 2013-12-31T23:15 | 4.06
groundwater/nl_river/nb5_head.csv#timezone=UTC | 34677 | 2020-01-21T12:00 | 8.448
groundwater/nl_river/nb5_prec.csv#unit=m/d | 10967 | 1990-01-02T00:00 | 0.4
groundwater/nl_seppe_pumping/B49F0232_4.csv | 928 | 1971-11-29T12:00 | 2.31
lakes/feeagh/LakeEnsemblR_wtemp_profile_standard.csv#depth=2.5 | 4541 | 2004-01-05T00:00 | 6.71238
ratings/green_channel.csv#q,unit=cfs | 36 | 2011-06-09T16:32:15 | {29617.364 * CFS}
"""


@pytest.mark.parametrize("case", REAL.strip().split("\n"))
def test_real_records(data, case):
    spec, count, stamp, value = case.split(" | ")
    found = dict(rows(load_series(spec, base=data)))
    assert len(found) == int(count)
    assert found[f"{stamp}:00"[:19] + "Z"] == pytest.approx(float(value))


@pytest.mark.parametrize("name", [SMARD, ENTSOE_NEW, ENTSOE_OLD])
def test_a_year_of_prices_has_every_hour_once(data, name):
    assert set(np.diff(load_series(data / name, "EUR/MWh").times_s)) == {3600}

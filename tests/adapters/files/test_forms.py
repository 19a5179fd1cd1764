"""The same readings, written in the many ways that people and programs write them."""

from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

import openpyxl
import pytest

from downramp.daemon.inputs import load_series
from downramp.models.errors import InputError
from tests.support.files import rows

HOURS = [("2024-05-13T22:00:00Z", 12.5), ("2024-05-13T23:00:00Z", 1300.25)]
DAYS = [("2024-05-13T00:00:00Z", 12.5), ("2024-05-14T00:00:00Z", 1300.25)]
A, B = (stamp for stamp, _ in HOURS)


@pytest.fixture
def read(tmp_path):
    def read(content, options="", **keywords):
        path = tmp_path / "q.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return rows(load_series(f"{path}#{options}", **keywords))

    return read


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(read, encoding, end):
    text = f"Zeit;Zufluß [m³/h]\n{A};45000\n{B};4680900\n".replace("\n", end)
    assert read(text.encode(encoding)) == HOURS


@pytest.mark.parametrize(
    "text",
    [
        f"{A},12.5\n{B},1300.25",
        f"time;Q\n{A};12,5\n{B};1.300,25\n",
        f"time\tQ\n{A}\t12,5\n{B}\t1\u202f300,25\n",
        f"time|Q\n{A}|12,5\n{B}|1'300,25\n",
        f'time,Q\n{A},12.5\n{B},"1,300.25"\n',
        f'time,Q\n{A},"12,5"\n{B},"1300,25"\n',
        f"sep=;\ntime;Q;\n{A};1,25E+01;\n{B};1300,25;\n;;\n",
        f"time Q\n{A}   12,5\n{B} 1300,25\n",
        f"# time Q [m3/s]\n{A} 12.5\n{B} 1300.25\n",
        "time_utc Q\n2024-05-13 22:00 12.5\n2024-05-13 23:00 1300.25\n",
        f"Q,time\n1300.25,{B}\n12.5,{A}\n12.5,{A}\n",
        f"Gauge report\nExported,2024-06-01\n\ntime,Q\n{A},12.5\n\n{B},1300.25\nTotal,1312.75\n",
        f"2024-06-01,export\nwhen,Q\n{A},12.5\nwhen,Q\n# moved\n{B},1300.25\n",
        f"time,Q\n,l/s\n{A},12500\n{B},1300250\n",
        f"when,Q\nyyyy-mm-dd,[l/s]\n{A},12500\n{B},1300250\n",
        f"time,Q\n{A},12500 l/s\n{B},1300250 l/s\n",
        f"time,Q,unit\n{A},12500,l/s\n{B},1300250,l/s\n",
        f"Station,Weir\nUnit:,l/s\ntime,Q\n{A},12500\n{B},1300250\n",
        f",time,Q,quality,remark\n0,{A},12.5,1,\n1,{B},1300.25,2,gauged\n",
        f",Q\n{A},12.5\n{B},1300.25\n",
        f"end,start,Q\n{B},{A},12.5\n2024-05-14T00:00Z,{B},1300.25\n",
        f"period_end,Q\n{B},12.5\n2024-05-14T00:00Z,1300.25\n",
        f"time,Q\n{A}/{B},12.5\n{B}/2024-05-14T00:00Z,1300.25\n",
        "Time zone;UTC+2\nwhen;Q\n14.05.2024 00:00;12,5\n14.05.2024 01:00;1300,25\n",
        "Datum;Zeit (MEZ);Q\n13.05.2024;23:00;12,5\n13.05.2024;24:00;1300,25\n",
        "Date,Time (UTC),Q\n2024-05-13,22:00-23:00,12.5\n2024-05-13,23:00-24:00,1300.25\n",
        "Date (UTC),Hours,Q\n2024-05-13,22 - 23,12.5\n2024-05-13,23 - 00,1300.25\n",
        "year,month,day,hour,minute,tz,Q\n2024,5,13,22,0,UTC,12.5\n2024,5,13,23,0,UTC,1300.25\n",
        "date,time_utc,Q\n2024-05-13,2200,12.5\n2024-05-13,2300,1300.25\n",
        "HourDK,HourUTC,Q\n2024-05-14 00:00,2024-05-13 22:00,12.5\n"
        "2024-05-14 01:00,2024-05-13 23:00,1300.25\n",
        "time,Q\n1715637600,12.5\n1715641200,1300.25\n",
        "name,time,value\nq,1715637600000000000,12.5\nq,1715641200000000000,1300.25\n",
        f",result,table,_start,_stop,_time,_value,_field\n,,0,{A},{B},{A},12.5,q\n"
        f",,0,{A},{B},{B},1300.25,q\n",
        "time (UTC),Q\n45425.9166667,12.5\n45425.9583333,1300.25\n",
        "STATIONS_ID;MESS_DATUM_UTC;QN_8;R1;eor\n44;2024051322;3;12.5;eor\n"
        "44;2024051323;3;1300.25;eor\n",
    ],
)
def test_layouts(read, text):
    assert read(text) == HOURS


@pytest.mark.parametrize(
    "stamp",
    [
        "2024-05-13 22:00:00+00",
        "2024-05-14T03:30:00.000+05:30",
        "2024-05-13 17:00 -0500",
        "2024-05-13 15:00:00 [UTC-07:00]",
        "2024-05-14T00:00:00+02:00[Europe/Vienna]",
        "2024-05-14 00:00 Europe/Vienna",
        "2024-05-13 22:00:00 +0000 UTC",
        "20240513T220000Z",
        "13.05.2024 24:00 MESZ",
        "13.5.24 23.00 Uhr MEZ",
        "5/13/2024 6:00 PM EDT",
        "5/14/2024 12:00:00 a.m. CEST",
        "May 13, 2024 12:00 PM HST",
        "Mon, 13 May 2024 22:00:00 GMT",
        "13-MAY-24 22:00 UTC",
        "13th May 2024 10pm UTC",
        "13 mai 2024 22h00 UTC",
        "2024年5月14日 07:00 JST",
    ],
)
def test_spellings_of_one_moment(read, stamp):
    assert read(f"time;Q\n{stamp};12.5\n") == HOURS[:1]


@pytest.mark.parametrize(
    "text",
    [
        "date,Q\n13/05/2024,12.5\n14/05/2024,1300.25\n",
        "date,Q\n5/13/24,12.5\n5/14/24,1300.25\n",
        "date,Q\n2024-05-13 00:00:00,12.5\n2024-05-14 00:00:00,1300.25\n",
        "date,Q\n45425,12.5\n45426,1300.25\n",
        "Tag;Monat;Jahr;Q\n13;5;2024;12,5\n14;5;2024;1300,25\n",
        "2024 05 13 12.5\n2024 05 14 1300.25\n",
        "# STN,YYYYMMDD,   RH\n  260,20240513, 12.5\n  260,20240514, 1300.25\n",
        "# Unit of measure: m³/s\n# DATA\nYYYY-MM-DD;hh:mm; Value\n2024-05-13;--:--; 12.500\n"
        "2024-05-14;--:--; 1300.250\n2024-05-15;--:--; -999.000\n",
    ],
)
def test_dates_alone_are_midnight_utc(read, text):
    assert read(text) == DAYS


def test_dates_alone_follow_a_given_zone(read):
    assert read("2024-05-14,12.5", timezone="Europe/Vienna") == HOURS[:1]


@pytest.mark.parametrize(
    "mark",
    ["", "-", "NA", "n/e", "NaN", "#N/A", "#DIV/0!", "Lücke", "Ice", "-999", "-9999.0", "-99.9"],
)
def test_missing_values_are_left_out(read, mark, capsys):
    assert read(f"time,Q\n{A},12.5\n2024-05-13T22:30Z,{mark}\n{B},1300.25\n") == HOURS
    assert "left out 1 missing value(s), the first at line 3" in capsys.readouterr().err


@pytest.mark.parametrize("heading", ["value", "price", "EUR/MWh"])
def test_a_negative_price_is_no_missing_mark(read, heading):
    assert read(f"time,{heading}\n{A},-99.9\n{B},5\n", unit="EUR/MWh")[0] == (A, -99.9)


def test_a_given_missing_mark(read):
    text = f"time,Q\n{A},12.5\n2024-05-13T22:20Z,9999.0\n2024-05-13T22:40Z,gap\n{B},1300.25\n"
    assert read(text, "missing=9999|gap") == HOURS


@pytest.mark.parametrize("step_min", [15, 60])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("zone", ["Europe/Vienna", "America/Santiago", "Australia/Sydney"])
def test_a_year_of_clock_changes(read, zone, order, step_min):
    days = (
        datetime(2024, m, d, tzinfo=UTC) for m, d in ((3, 30), (4, 5), (9, 7), (10, 4), (10, 26))
    )
    moments = [day + timedelta(minutes=m) for day in days for m in range(0, 3 * 1440, step_min)]
    lines = [f"{t.astimezone(ZoneInfo(zone)):%d.%m.%Y %H:%M};{n}" for n, t in enumerate(moments)]
    found = read("\n".join(lines[::order]), timezone=zone)
    assert [stamp for stamp, _ in found] == [f"{t:%Y-%m-%dT%H:%M:%SZ}" for t in moments]


def test_a_missing_first_pass_keeps_the_second_in_place(read):
    text = "27.10.2024 01:00;1\n27.10.2024 02:00;-\n27.10.2024 02:00;3\n"
    assert read(text, "timezone=CET") == [("2024-10-26T23:00:00Z", 1), ("2024-10-27T01:00:00Z", 3)]


def test_hours_numbered_from_one_start_at_midnight(read):
    text = "Date;Hour;Price\n" + "".join(f"13.05.2024;{n};{n}\n" for n in range(1, 25))
    assert read(text, timezone="UTC")[-1] == (B, 24)


def test_the_files_zone_beats_the_option_which_beats_the_commands(read):
    assert read("time (UTC),Q\n2024-05-13 22:00,12.5", "timezone=+05:00") == HOURS[:1]
    assert read("time,Q\n2024-05-14 03:00,12.5", "timezone=+05:00", timezone="UTC") == HOURS[:1]


def test_end_stamps(read):
    assert read(f"{B},12.5\n2024-05-14T00:00Z,1300.25", "stamps=end") == HOURS


@pytest.mark.parametrize(
    ("heading", "wanted", "value"),
    [
        ("Q (cfs)", None, 2.8316846592),
        ("flow_ft3_s", "m3/s", 2.8316846592),
        ("Abfluss in l/s", None, 0.1),
        ("Flow [ML/d]", None, 1.1574074074),
        ("Q [1000 m3/d]", None, 1.1574074074),
        ("Wasserstand [cm]", None, 1),
        ("stage_mm", None, 0.1),
        ("rain_in", None, 2540),
        ("rain (m)", None, 100_000),
        ("rain (mm/d)", "mm", 100 / 24),
        ("De Bilt (mm/h)", "mm", 100),
        ("rain (mm)", "m/d", 2.4),
        ("Air_Temperature_F", None, 37.777777778),
        ("wind (km/h)", None, 27.777777778),
        ("Preis [ct/kWh]", "EUR/MWh", 1000),
        ("price_nok_per_kwh", "EUR/MWh", 100_000),
        ("flow_in", None, 100),
        ("Q_m", "m3/s", 100),
        ("Buford Dam", None, 100),
        ("Q (mean)", "m3/s", 100),
    ],
)
def test_units_in_headings(read, heading, wanted, value):
    assert read(f"time,{heading}\n{A},100\n{B},100\n", unit=wanted)[0][1] == pytest.approx(value)


def test_the_wanted_unit_picks_the_column(read):
    text = f"time,W (cm),Q (l/s),Temp\n{A},80,12500,9\n"
    assert [read(text, unit=unit)[0][1] for unit in ("m", "m3/s", "degC")] == [0.8, 12.5, 9]


def test_an_empty_flow_column_is_no_reason_to_read_the_stage(read):
    with pytest.raises(InputError, match="'Q' holds no values"):
        read(f"time,Q,W\n{A},,80\n", unit="m3/s")


@pytest.mark.parametrize("name", ["well", "water table"])
def test_readings_under_a_heading_that_sounds_like_a_label(read, name):
    with pytest.raises(InputError, match=f"'{name}', 'river'"):
        read(f"time,{name},river\n{A},1.5,2\n{B},1.6,3\n")


def test_a_plan_is_read_as_its_release(read):
    assert read(f"time,dam.release_m3s,dam.spill_m3s\n{A},12.5,2\n", unit="m3/s") == HOURS[:1]


@pytest.mark.parametrize("options", ["station=B", "site=b", "column=B", "B", "column=B/Q"])
def test_long_format(read, options):
    text = f"site,time,Q\nA,{A},1\nB,{A},12.5\nA,{B},2\nB,{B},1300.25\n"
    assert read(text, options) == HOURS


def test_long_format_with_a_unit_for_each_parameter(read):
    text = f"time,parameter,value,unit\n{A},W,80,cm\n{A},Q,12500,l/s\n{B},Q,1300250,l/s\n"
    assert read(text, unit="m3/s") == HOURS


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About this gauge"])
    for name, factor in (("Weir", 1), ("Bridge", 2)):
        sheet = book.create_sheet(name)
        sheet.append(["Date", "Time (UTC)", "Q (m³/s)"])
        sheet.append(
            [datetime.fromisoformat("2024-05-13"), time(21, 59, 59, 999000), 1.125 * factor]
        )
        sheet.append([datetime.fromisoformat("2024-05-13"), time(23), 130 * factor])
    book.save(path := tmp_path / "q.xlsx")
    assert rows(load_series(f"{path}#sheet=weir")) == [(A, 1.125), (B, 130)]
    with pytest.raises(InputError, match="#sheet=Weir"):
        load_series(path)


def test_a_hash_in_a_files_own_name(tmp_path):
    (tmp_path / "unit #2.csv").write_text(f"time,Q,W\n{A},12.5,1\n")
    assert rows(load_series("unit #2.csv#column=Q", base=tmp_path)) == HOURS[:1]
    assert rows(load_series("unit #2.csv", "m3/s", base=tmp_path)) == HOURS[:1]


@pytest.mark.parametrize(
    ("text", "options", "complaint"),
    [
        ("", "", "is empty"),
        ("time,Q\n", "", "no rows of data"),
        ('{"times": []}', "", "JSON"),
        ("<html><body>Not found</body></html>", "", "not a Delft-FEWS"),
        (b"PK\x03\x04 cut short", "", "damaged"),
        (b"\x1f\x8b\x08\x00abc", "", "unpack"),
        ("time,Q\n2024-05-13 22:00,1\n2024-05-13 23:00,2", "", "line 2.*#timezone="),
        ("date,Q\n01/02/2024,1\n02/02/2024,2", "", "line 2.*#dates=dmy"),
        ("date,Q\n24-05-13,1\n24-05-14,2", "", "#dates=dmy"),
        ("date,Q\n13/02/2024,1\n02/14/2024,2", "", "line 3.*not a date"),
        ("date,Q\n2024-02-29,1\n2024-02-30,2", "", "line 3.*not a date"),
        ("time,Q\n2024-03-31 02:30,1", "timezone=Europe/Vienna", r"not exist.*#timezone=UTC\+1"),
        ("time,Q\n2024-03-31 25:00Z,1", "", "line 2.*not a time"),
        ("time,Q\n2024-03-31 02:00 IST,1", "", "'IST' is not a known time zone"),
        (f"time,Q\nsoon,1\n{A},2\n{B},3", "", "line 2.*not a time"),
        (f"time,Q\n,1\n{A},2\n{B},3", "", "line 2.*not a time"),
        (f"time,Q\n{A},2\n,1\n{B},3", "", "line 3.*not a time"),
        (f"time,Q\n{A},2\n{B},3\n2024-0", "", "line 4.*not a time"),
        (f"time,Q\n{A},1\n{B},2\n{A},3", "", "lines 2 and 4 give different values"),
        (f"time,Q\n{A},12,5\n{B},13,5", "", "line 2 has 3 cells"),
        (f'time,Q,note\n{A},1,"oops\n{B},2,fine', "", "line 2 opens a quote"),
        (f"time;Q\n{A};1,5\n{B};2.5", "", "line 3.*one decimal mark"),
        (f'time,Q\n{A},"1,234"\n{B},"1,250"', "", "line 2.*#decimal="),
        (f"time;Q\n{A};987\n{B};1.012", "", "line 3.*#decimal="),
        (f"time,Q\n{A},1\n{B},about 2", "", "line 3.*#missing=about 2"),
        (f"time,Q\n{A},1.5 F\n{B},2", "", "line 2.*not a number"),
        (f"time,Q\n{A},\n{B},NA", "", "holds no values"),
        (f"time P Q\n{A} 1 2\n{B} 3", "Q", "line 3 lacks a cell"),
        (f"time,Q,W\n{A},1,2", "", "'Q', 'W'.*#column=Q"),
        (f"time,Q,W\n{A},1,2", "column=flow", "no column 'flow'; choose from 'Q', 'W'"),
        (f"station,time,Q\nA,{A},1\nB,{B},2", "", "#station=A"),
        (f"time,Q\n{A},1", "timzone=UTC", "did you mean timezone"),
        (f"time,Q\n{A},1", "timezone=Mars/Olympus", "not a known time zone"),
        (f"time,Q\n{A},1", "unit=buckets", "not a known unit"),
        (f"time,Q\n{A},1", "dates=iso", "dmy or mdy"),
        (f"time,Q (cfs)\n{A},1", "unit=degC", "is in cfs, not degC"),
    ],
)
def test_refusals_name_the_file_the_place_and_the_mend(read, text, options, complaint):
    with pytest.raises(InputError, match=rf"q\.csv: .*{complaint}"):
        read(text, options)


@pytest.mark.parametrize(
    ("heading", "complaint"),
    [("W (cm)", "cannot be converted to m3/s"), ("Q [buckets]", "#unit=m3/s")],
)
def test_a_unit_that_is_not_the_wanted_kind_is_refused(read, heading, complaint):
    with pytest.raises(InputError, match=complaint):
        read(f"time,{heading}\n{A},1\n", unit="m3/s")


def test_options_settle_what_is_ambiguous(read):
    text = 'date,Q\n01/02/2024,"1,234"'
    assert read(text, "dates=dmy,decimal=comma") == [("2024-02-01T00:00:00Z", 1.234)]
    assert read(text, "dates=mdy,decimal=point") == [("2024-01-02T00:00:00Z", 1234)]


def test_an_oversized_file_is_refused(read, monkeypatch):
    monkeypatch.setattr("downramp.adapters.files.text.MAX_BYTES", 10)
    with pytest.raises(InputError, match="larger than"):
        read(f"time,Q\n{A},1\n")

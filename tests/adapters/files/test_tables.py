"""Named columns, and the ratings made from them."""

import numpy as np
import openpyxl
import pytest

from downramp.adapters.files.rating import read_rating
from downramp.adapters.files.tables import read_table
from downramp.models.errors import InputError
from tests.support.files import RATING_RDB

FOOT = 0.3048
CFS = FOOT**3
CURVE = {"flow_m3s": [9.5, 1250.5], "shoreline_m": [0, 3.75]}


@pytest.fixture
def save(tmp_path):
    def save(text):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return tmp_path / "table.csv"

    return save


def curve(path):
    table = read_table(path, ("flow_m3s", "shoreline_m"), ("stage_m",))
    return {name: values.tolist() for name, values in table.items()}


@pytest.mark.parametrize(
    "text",
    [
        "flow_m3s,shoreline_m\n9.5,0\n1250.5,3.75\n",
        "Survey 2024\n\n Shoreline_M ;note;FLOW_M3S\n0;low;9,5\n\n3,75;;1.250,5\nTotal;;1260\n",
        "# assumed, not surveyed\nflow_m3s,shoreline_m,stage_m\n9.5,0,\n1250.5,3.75,\n",
        "Q [l/s]\tShoreline (cm)\n9500\t0\n1250500\t375\n",
        "flow,shoreline\nm³/s,cm\n9.5,0\n1250.5,375\n",
        "flow_m3s shoreline_m\n9,5 0\n1250,5 3,75\n",
        "flow_m3s,shoreline_m\n9.5,0 m\n1250.5,3.75 m\n",
    ],
)
def test_forms_of_one_table(save, text):
    assert curve(save(text)) == CURVE


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet()
    for row in (list(CURVE), *zip(*CURVE.values(), strict=True)):
        sheet.append(row)
    book.save(tmp_path / "table.xlsx")
    assert curve(tmp_path / "table.xlsx") == CURVE


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("flow_m3s,width\n1,2\n", "no column shoreline_m .its headings are flow_m3s, width"),
        ("flow,shoreline_m\n1,2\n", "no column flow_m3s"),
        ("flow_m3s,shoreline_m\n", "no rows"),
        ("flow_m3s,shoreline_m\n1,2\n\n3,\n", "line 4 has no value for shoreline_m"),
        ("flow_m3s,shoreline_m,stage_m\n1,2,3\n3,4\n", "line 3 has no value for stage_m"),
        ("flow_m3s,shoreline_m\n1,2\nmany,3\n", "line 3: 'many'"),
        ("flow_m3s,shoreline_m\n1,2 ft\n", "line 2: '2 ft'"),
        ("flow_m3s,shoreline_m\n9,5,0\n", "line 2 has 3 cells"),
        ("flow_m3s,flow_m3s,shoreline_m\n1,2,3\n", "columns 1 and 2"),
    ],
)
def test_refusals(save, text, complaint):
    with pytest.raises(InputError, match=f"table.csv: .*{complaint}"):
        curve(save(text))


def test_a_rating_in_other_units_and_order_with_repeated_flows(save):
    rating = read_rating(save("W (cm);Q (l/s)\n90;4000\n52;1000\n50;1000\n20;0\n10;0\n"))
    assert rating.flows_m3s == (0, 1, 4)
    assert rating.values == pytest.approx((0.2, 0.51, 0.9))


def test_a_slip_in_a_rating_table_is_not_smoothed_over(save):
    with pytest.raises(InputError, match="lines 3 and 4 disagree"):
        read_rating(save("stage_m,flow_m3s\n1,10\n2,400\n3,90\n"))


def test_a_usgs_rating_follows_its_power_laws_between_points(save):
    stages_ft = np.linspace(2, 11, 200)
    flows_cfs = np.where(
        stages_ft < 5, 10 * (stages_ft - 1) ** 2, 160 * (abs(stages_ft - 3) / 2) ** 1.5
    )
    rating = read_rating(save(RATING_RDB))
    assert rating.lowest_flow(stages_ft * FOOT) == pytest.approx(flows_cfs * CFS, rel=1e-4)
    assert rating(0) == pytest.approx(FOOT)


def test_a_real_usgs_rating(data):
    rating = read_rating(data / "agency_exports/usgs_rating_01594440.rdb")
    between = 1175 * (4350 / 1175) ** (np.log(9 / 7) / np.log(11 / 7))  # at 11 ft, offset 2 ft
    assert rating(np.array([30, between, 31100]) * CFS) / FOOT == pytest.approx(
        [2.99, 11, 27.9], 1e-4
    )


def test_gaugings_recover_the_law_that_they_scatter_about(save, caplog):
    random = np.random.default_rng(1)
    stages = random.uniform(0.8, 4, 60)
    flows = 20 * (stages - 0.5) ** 1.7 * random.normal(1, 0.03, 60)
    lines = "".join(f"2024-05-13,{h},{q}\n" for h, q in zip(stages, flows, strict=True))
    rating = read_rating(save(f"date,stage_m,flow_m3s\n{lines}"))
    assert rating.lowest_flow([1.5, 3.5]) == pytest.approx([20, 20 * 3**1.7], rel=0.02)
    assert "60 gaugings" in caplog.text


def test_gaugings_that_follow_no_law_are_refused(save):
    lines = "".join(f"2024-05-13,{h},{q}\n" for h, q in enumerate([5, 90, 7, 60, 9, 80]))
    with pytest.raises(InputError, match="no single rating fits"):
        read_rating(save(f"date,stage_m,flow_m3s\n{lines}"))


def test_real_gaugings_need_their_units(data, save):
    path = data / "ratings/green_channel.csv"
    with pytest.raises(InputError, match="give each its own unit"):
        read_rating(path)
    rating = read_rating(save(path.read_text().replace("stage,q,", "stage_ft,q_cfs,")))
    assert rating.lowest_flow(7.04 * FOOT) == pytest.approx(12199 * CFS, rel=0.05)


def test_one_column_with_decimal_commas(tmp_path):
    (tmp_path / "stones.csv").write_text("diameter [m]\n0,5\n1\n0,25\n")
    assert read_table(tmp_path / "stones.csv", ["diameter_m"])["diameter_m"].tolist() == [
        0.5,
        1,
        0.25,
    ]

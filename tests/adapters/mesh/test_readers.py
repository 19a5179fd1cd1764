from itertools import combinations

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from downramp.adapters.mesh import read_results
from downramp.models.errors import InputError
from examples.tutorial.channel import ENGLISH, Channel
from tests.support.meshes import FRENCH, write_hecras

CHANNEL = Channel([(-20, 1), (0, 0), (20, 1)], length_m=30, across_m=5, slope=0.002)
STAGES = (0.5, 0.8)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("double", [False, True])
@pytest.mark.parametrize("language", [ENGLISH, FRENCH])
@pytest.mark.parametrize("kept", [tuple(ENGLISH), *combinations(ENGLISH, 2)])
def test_every_form_of_selafin_gives_the_same_water(tmp_path, order, double, language, kept):
    names = {key: language[key] for key in kept}
    results = read_results(
        CHANNEL.write(tmp_path / "r", STAGES, order=order, double=double, names=names)
    )
    assert results.times_s.tolist() == [0, 3600]
    assert np.array_equal(results.mesh.triangles, CHANNEL.mesh.triangles)
    assert results.frame(1).bed_m == pytest.approx(CHANNEL.frame(0.8).bed_m, abs=2e-5)
    assert results.frame(1).depth_m == pytest.approx(CHANNEL.frame(0.8).depth_m, abs=2e-5)


def test_the_origin_keeps_the_digits_that_single_precision_loses(tmp_path):
    origin = (700_000, 5_300_000)
    channel = Channel(CHANNEL.profile, across_m=1, rotation_deg=25, origin=origin)
    exact = read_results(channel.write(tmp_path / "a", STAGES, origin=origin))
    assert np.abs(exact.mesh.xy_m - channel.mesh.xy_m).max() < 1e-4
    assert not exact.warnings
    assert "0.5 m" in read_results(channel.write(tmp_path / "b", STAGES)).warnings[0]


def test_a_cut_frame_is_left_out_with_a_warning_but_a_stray_byte_is_nothing(tmp_path):
    path = CHANNEL.write(tmp_path / "r", STAGES)
    whole = path.read_bytes()
    path.write_bytes(whole + b"\n")
    assert (len(read_results(path).times_s), read_results(path).warnings) == (2, ())
    path.write_bytes(whole[:-1])
    assert len(read_results(path).times_s) == 1
    assert "cut short" in read_results(path).warnings[0]


def test_one_variable_is_not_enough(tmp_path):
    with pytest.raises(InputError, match=r"two of WATER DEPTH.*has 'BOTTOM'"):
        read_results(CHANNEL.write(tmp_path / "r", STAGES, names={"bed": "BOTTOM"}))


def test_a_header_that_claims_too_much_is_refused_unread(tmp_path):
    path = CHANNEL.write(tmp_path / "r", STAGES)
    sizes = np.array([len(CHANNEL.mesh.triangles), len(CHANNEL.mesh.xy_m)], ">i4").tobytes()
    path.write_bytes(path.read_bytes().replace(sizes, b"\x7f\0\0\0" * 2, 1))
    with pytest.raises(InputError, match="to 20,000,000 are read"):
        read_results(path)


@pytest.mark.parametrize("feet", [False, True])
def test_hecras_cells_become_nodes_in_metres(tmp_path, feet):
    results = read_results(write_hecras(tmp_path / "r", CHANNEL, STAGES, feet=feet, areas="AB"))
    assert len(results.mesh.xy_m) == 2 * len(CHANNEL.quads)
    assert len(set(results.mesh.parts)) == 2
    assert results.mesh.areas_m2.sum() == pytest.approx(2 * 20 * 35)  # half a cell in from the edge
    assert results.times_s == pytest.approx([0, 3600])
    assert results.frame(1).depth_m.max() == pytest.approx(0.81, abs=1e-4)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda file: file.attrs.pop("Units System"), "Units System"),
        (lambda file: file.pop("Results"), "plan that has been run"),
        (lambda file: file.pop("Geometry"), "Cells Minimum Elevation' is missing"),
    ],
)
def test_an_incomplete_hecras_file_says_what_it_lacks(tmp_path, spoil, cause):
    path = write_hecras(tmp_path / "r", CHANNEL, STAGES)
    with h5py.File(path, "r+") as file:
        spoil(file)
    with pytest.raises(InputError, match=cause):
        read_results(path)


@pytest.mark.parametrize("kind", ["selafin", "hecras"])
@settings(max_examples=60)
@given(place=st.floats(0, 1), junk=st.none() | st.binary(min_size=1, max_size=4))
def test_a_cut_or_damaged_file_gives_a_curve_or_a_message(cli, tmp_path, kind, place, junk):
    path = tmp_path / "r"
    CHANNEL.write(path, STAGES) if kind == "selafin" else write_hecras(path, CHANNEL, STAGES)
    whole = path.read_bytes()
    at = int(place * (len(whole) - 1))
    path.write_bytes(whole[:at] + (junk + whole[at + len(junk) :] if junk else b""))
    outcome = cli("shoreline", path, "--flows", "1,2")
    assert outcome.status in ((0, 2) if junk else (2,))
    assert outcome.status == 0 or str(path) in outcome.err


@pytest.mark.parametrize(
    ("name", "nodes", "frames"),
    [
        ("telemac/example_res_fr.slf", 13541, 2),
        ("telemac/f2d_vasque.slf", 470, 4),
        ("telemac/r2d_bowl_vf_gb_DoublePrecision_LittleEndian.slf", 10000, 1),
        ("telemac/r2dsteady-t15k.slf", 12814, 7),
        ("hecras/Muncie2DOnly_SI.p01.hdf", 2972, 49),
        ("hecras/test.p01.hdf", 696, 41),
    ],
)
def test_real_files_are_read(data, name, nodes, frames):
    results = read_results(data / "mesh" / name)
    assert (len(results.mesh.xy_m), len(results.times_s)) == (nodes, frames)
    assert results.frame(frames - 1).depth_m.max() > 0.05


def test_the_malpasset_flood_keeps_its_volume(data):
    results = read_results(data / "mesh/telemac/example_res_fr.slf")
    before, after = (results.mesh.node_areas_m2 @ results.frame(i).depth_m for i in (0, 1))
    assert after == pytest.approx(before, rel=0.001)


def test_the_triangles_of_a_real_hecras_mesh_cover_it_once(data):
    mesh = read_results(data / "mesh/hecras/test.p01.hdf").mesh  # 700 by 100 m, in cells of 10 m
    assert mesh.areas_m2.sum() == pytest.approx(690 * 90, rel=0.01)


def test_the_draining_beach_traps_water_in_its_basin(cli, data):
    path = data / "mesh/telemac/f2d_vasque.slf"
    basin = cli("shoreline", path, "--transient", "--json").json["falls"][-1]["pools"][0]
    assert 19 < basin["x_m"] < 29

"""The expected places and heights are the files' own numbers, read in the units given here."""

import laspy
import numpy as np
import pytest
from pyproj import Transformer

from onboard.sources.points.cloud import open_points
from shared.errors import InputError
from shared.timescale import to_iso

FOOT, US_FOOT = 0.3048, 1200 / 3937
# EPSG:2903, with the shift to WGS 84 that these files state.
NEW_MEXICO = (
    "+proj=tmerc +lat_0=31 +lon_0=-106.25 +k=0.9999 +x_0=500000 +ellps=GRS80 +towgs84=0,0,0 "
    "+units=us-ft"
)
# name: --crs, true CRS, unit of x and y in that CRS's, unit of z, points, first time
READ = {
    "1.0_0.las": (None, 26915, 1, 1, 1, None),
    "1.0_1.las": (None, 26915, 1, 1, 1, "2008-03-19T05:00:00"),
    "1.1_1.las": (None, 26915, 1, 1, 1, "2008-03-19T05:00:00"),
    "1.2_2.las": (None, 26915, 1, 1, 1, None),
    "1.2-with-color.las": ("EPSG:2992", 2992, 1, FOOT, 1065, "1980-01-08T20:09:30"),
    "simple1_1.las": ("EPSG:2992", 2992, 1, FOOT, 1065, "1980-01-08T20:09:30"),
    "extrabytes.las": ("EPSG:2992", 2992, 1, FOOT, 1065, "1980-01-08T20:09:30"),
    # The same points, with a header that wrongly says metres.
    "1.2-with-color.copc.laz": ("EPSG:2992", 2992, 1, FOOT, 1065, "1980-01-08T20:09:30"),
    "1_4_w_evlr.laz": (None, NEW_MEXICO, 1, US_FOOT, 1000, "2014-05-03T18:36:44"),
    "test1_4.las": (None, NEW_MEXICO, 1, US_FOOT, 1000, "2014-05-03T18:36:44"),
    "4_6_crop.las": (None, 2903, 1, US_FOOT, 23875, "2014-04-15T16:56:25"),
    "autzen-bmx-2023.las": (None, 2991, 1, US_FOOT, 687, "2023-07-22T23:29:54"),
    "epsg_4326.las": (None, 4326, 1, 1, 5380, None),
    "file_with_both_wkt_and_geotiff_vlrs.las": (None, 6880, 1, US_FOOT, 25383, None),
    "fullwave.laz": (None, 32723, 1, 1, 10750, "1980-01-10T19:53:38"),
    "mvk-thin.las": (None, 26995, US_FOOT, US_FOOT, 6280, "1980-01-09T22:07:14"),
    "simple1_3.las": ("EPSG:32632", 32632, 1, 1, 999, "1980-01-07T12:04:10"),
    "test_data_77055_627755_LA93_IGN69_extra_dims.laz": (
        None,
        2154,
        1,
        1,
        72770,
        "2021-05-28T10:55:44",
    ),
    "vegetation_1_3.las": ("EPSG:3035", 3035, 1, 1, 10683, "1980-01-12T09:34:44"),
    "warsaw_small.las": ("EPSG:2180", 2180, 1, 1, 3000, "2018-04-04T07:03:47"),
    "../trajectory/leeward/points.las": (None, 32611, 1, 1, 1325, "1980-01-10T15:20:25"),
}


@pytest.fixture
def formats(real_data):
    return real_data / "lidar" / "formats"


@pytest.mark.parametrize("name", READ)
def test_file_gives_its_true_places_heights_and_time(formats, name):
    option, code, xy_unit, z_unit_m, count, first_time = READ[name]
    source = open_points([formats / name], crs=option)
    batches = list(source)
    found = np.hstack([[b.points.x_m, b.points.y_m, b.points.z_m] for b in batches])
    raw = laspy.read(formats / name, laz_backend=laspy.LazBackend.Lazrs)
    x, y, z = raw.xyz[np.asarray(raw.classification) != 7].T
    true_xy = Transformer.from_crs(code, source.crs, always_xy=True).transform(
        x * xy_unit, y * xy_unit
    )
    assert found.shape == (3, count)
    assert (
        np.abs(np.sort(found) - np.sort([*np.reshape(true_xy, (2, -1)), z * z_unit_m])).max()
        < 0.005
    )
    assert (to_iso(batches[0].time_ns)[:19] if source.timed else None) == first_time


@pytest.mark.parametrize("name", [n for n, row in READ.items() if row[0] and "copc" not in n])
def test_file_with_no_usable_crs_asks_for_one(formats, name):
    with pytest.raises(InputError, match=f"{name} has no coordinate system.*--crs"):
        open_points([formats / name])


def test_file_that_lost_all_its_points_is_refused_and_no_file_is_untested(formats):
    with pytest.raises(InputError, match="0 of its 1065 points"):
        open_points([formats / "1.2-no-points.las"], crs="EPSG:2992")
    assert {path.name for path in formats.iterdir()} - set(READ) == {"1.2-no-points.las"}


def test_header_with_the_wrong_unit_is_warned_of(formats):
    assert "lies far from where" in open_points([formats / "1.2-with-color.copc.laz"]).warnings[0]


def test_cut_copc_gives_its_whole_chunks(formats, tmp_path):
    (tmp_path / "cut.laz").write_bytes((formats / "1.2-with-color.copc.laz").read_bytes()[:27_000])
    whole, cut = (
        np.concatenate([batch.points.x_m for batch in open_points([path])])
        for path in (formats / "1.2-with-color.copc.laz", tmp_path / "cut.laz")
    )
    assert len(cut) > 800 and np.abs(cut[:, None] - whole).min(axis=1).max() < 0.004


def test_ign_tiles_with_a_copy_among_them_give_each_point_once(real_data, formats):
    tiles = sorted((real_data / "lidar" / "ign_lidarhd").glob("*77055*.laz"))
    source = open_points([*tiles, *formats.glob("*extra_dims.laz")])
    assert sum(len(batch.points) for batch in source) == 72_770 + 60_653
    assert source.warnings == []

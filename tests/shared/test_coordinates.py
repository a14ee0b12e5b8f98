from datetime import datetime

import numpy as np
import pytest

from shared.coordinates import metric_crs, true_heading_deg
from shared.errors import InputError
from shared.timescale import UNKNOWN_DATE_NS, from_datetime, to_iso


@pytest.mark.parametrize(
    ("crs", "x", "y", "expected"),
    [
        ("EPSG:25832", 691_000, 5_334_000, "EPSG:25832"),
        ("EPSG:28992", 121_000, 487_000, "EPSG:28992"),
        ("EPSG:4326", 11.57, 48.14, "EPSG:32632"),
        ("EPSG:4326", 151.2, -33.9, "EPSG:32756"),
        ("EPSG:3857", 1_288_000, 6_130_000, "EPSG:32632"),  # its metre is 0.67 m at Munich
        ("EPSG:2263", 987_000, 210_000, "EPSG:32618"),  # feet
    ],
)
def test_working_crs_measures_true_metres(crs, x, y, expected):
    assert metric_crs(crs, x, y) == expected


def test_metres_stated_as_degrees_are_refused():
    with pytest.raises(InputError, match="outside EPSG:4326"):
        metric_crs("EPSG:4326", 691_000, 5_334_000)


def test_grid_north_east_of_the_central_meridian_lies_east_of_true_north():
    # 2.57 degrees from the meridian at 48.13 N: 2.57 x sin(48.13) = 1.91.
    heading = true_heading_deg(np.array([[691_000.0, 5_334_000.0]]), np.zeros(1), "EPSG:32632")
    assert heading[0] == pytest.approx(1.91, abs=0.02)


def test_times_are_written_to_the_millisecond_or_finer():
    assert to_iso(UNKNOWN_DATE_NS + 500_000_000) == "1980-01-06T00:00:00.500Z"
    noon_ns = from_datetime(datetime.fromisoformat("2025-06-17T14:00:00+02:00"))
    assert to_iso(noon_ns + 33_333_333) == "2025-06-17T12:00:00.033333Z"

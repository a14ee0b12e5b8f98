import csv

import numpy as np
import pytest

from onboard.fusion.stretch import UNKNOWN_VAR, Stretch


def speed(sensed_m, true_m, platform_mps, shear=(0.0, UNKNOWN_VAR), sensed_sd_m=0.0, **expected):
    columns = np.array([[sensed_m, sensed_sd_m, 1 / platform_mps, *shear]]).T
    (mps,), (variance,) = Stretch(*columns).speed(np.array([true_m]), np.array([0.35]), **expected)
    return mps, variance**0.5


def test_both_estimators_of_the_ohio_paper_are_reproduced(real_data):
    with (real_data / "papers/gpsvan.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 8
    for row in rows:
        sign = 1 if row["direction"] == "along" else -1
        sensed_m, platform_mps = float(row["lidar_length_m"]), sign * float(row["platform_mps"])
        imaged_m = float(row["lidar_width_m"]) * float(row["image_length_width_ratio"])
        for true_m, column in ((4.7, "class"), (imaged_m, "image")):
            published_mps = float(row[f"paper_speed_{column}_length_mps"])
            assert speed(sensed_m, true_m, platform_mps)[0] == pytest.approx(
                published_mps, abs=0.15
            )


def test_oncoming_vehicle_is_far_less_sure_than_one_that_goes_along():
    along, oncoming = speed(6.85, 4.36, 55), speed(3.19, 4.36, -55)
    assert (along[0], oncoming[0]) == pytest.approx((20, 20), abs=0.2)
    assert (along[1], oncoming[1]) == pytest.approx((55 * 0.35 / 6.85, 55 * 0.35 / 3.19), rel=0.01)


def test_car_that_may_have_overtaken_a_slow_drone_is_not_called_standing():
    mps, sd = speed(4.5, 4.5, 10)
    assert abs(mps - 0) < 1.1 * sd and abs(mps - 20) < 1.1 * sd
    assert speed(4.5, 4.5, 10, expected_mps=19, expected_var=4)[0] == pytest.approx(20, abs=0.01)


def test_shear_gives_the_speed_where_the_road_crosses_the_flight():
    assert speed(4.5, 4.5, np.inf, shear=(25.0, 9.0)) == pytest.approx((25, 3), abs=0.01)


def test_cut_vehicle_has_no_speed():
    assert speed(2.0, 4.5, 50, sensed_sd_m=np.inf)[1] > 500

from dataclasses import replace
from itertools import pairwise

import cv2
import numpy as np
import pytest
import shapely
from scipy.spatial import KDTree

from onboard.camera.chain import CameraChain
from onboard.camera.detector import Detector
from shared.coordinates import project, transform
from shared.messages import CameraView, FlightEnd
from shared.rig import Georeference
from simulators.motorway import CRS, MotorwayFlight


@pytest.fixture(scope="module")
def flight():
    return MotorwayFlight(seed=3, duration_s=2.5, size_px=(1000, 600), georeference_error_m=1.0)


@pytest.fixture(scope="module")
def messages(flight):
    return list(flight.messages())


def look(messages):
    chain = CameraChain(Detector())
    out = [each for message in [*messages, FlightEnd()] for each in chain.step(message)]
    return [each for each in out if isinstance(each, CameraView)], out[-1]


def plain(messages):
    return [replace(frame, georeference=None, gsd_m=0.2) for frame in messages[1:-1]]


def found_share(flight, view, within_m):
    true_m = np.array([(v.x_m, v.y_m) for v in flight.truth(view.time_ns) if not v.parked])
    inner = shapely.Polygon(flight.footprint(view.time_ns)).buffer(-10)
    distance_m, _ = KDTree(view.detections.xy_m).query(
        true_m[shapely.contains_xy(inner, *true_m.T)]
    )
    return (distance_m < within_m).mean()


def test_vehicles_land_on_the_ground_and_only_the_corridor_is_searched(flight, messages):
    views, _ = look(messages)
    roads = shapely.MultiLineString([road.points for road in flight.road_map.roads])
    assert [view.crs for view in views] == [CRS] * 5
    for view in views:
        assert found_share(flight, view, 2.5) > 0.9
        assert shapely.distance(roads, shapely.points(view.detections.xy_m)).max() < 15


def test_drift_accounts_for_all_that_the_georeference_jumps(flight, messages):
    views, _ = look(messages)

    def error_m(view):
        true_m = project(flight.world_from_pixel(view.time_ns), view.detections.pixel)
        return (view.detections.xy_m - true_m).mean(axis=0)

    for before, view in pairwise(views):
        jump_m = error_m(view) - error_m(before)
        assert view.detections.drift_m.mean(axis=0) == pytest.approx(jump_m, abs=0.06)


def test_frames_in_degrees_are_measured_in_metres(flight, messages):
    def in_degrees(frame):
        matrix = np.vstack([np.reshape(frame.georeference.affine, (2, 3)), [0, 0, 1]])
        corners = project(matrix, np.array([[0.0, 0], [500, 0], [0, 500]]))
        origin, right, down = transform(corners, CRS, "EPSG:4326")
        affine = np.column_stack([(right - origin) / 500, (down - origin) / 500, origin])
        return replace(frame, georeference=Georeference("EPSG:4326", tuple(affine.ravel())))

    views, _ = look(map(in_degrees, messages[1:3]))
    assert views[1].crs == CRS and found_share(flight, views[1], 2.5) > 0.9


def test_plain_frames_are_placed_in_metres_of_the_first(flight, messages):
    views, _ = look(plain(messages))
    assert np.allclose(views[0].footprint_m, [[0, 0], [200, 0], [200, -120], [0, -120]])
    first_from_world = np.linalg.inv(flight.world_from_pixel(views[0].time_ns))
    expected = (project(first_from_world, flight.footprint(views[4].time_ns)) + 0.5) * (0.2, -0.2)
    assert np.abs(views[4].footprint_m - expected).max() < 0.3


def test_black_border_is_not_observed_ground(messages):
    frame = plain(messages)[0]
    image = cv2.imdecode(frame.image, cv2.IMREAD_COLOR)
    image[:, 700:] = 0
    (view,), _ = look([replace(frame, image=image)])
    assert view.footprint_m[:, 0].max() == pytest.approx(140, abs=1.5)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda frame: replace(frame, image=frame.image[:5000]), "00003.jpg"),
        (lambda frame: replace(frame, image=np.full((600, 1000), 200, np.uint8)), "is blank"),
        (lambda frame: replace(frame, time_ns=0), "is not later than 00002.jpg"),
        (lambda frame: replace(frame, gsd_m=30.0), "pixels of 30 m"),
        (
            lambda frame: replace(
                frame, image=np.random.default_rng(0).integers(9, 255, (600, 1000), np.uint8)
            ),
            "matches neither frame beside it",
        ),
    ],
)
def test_spoilt_frame_is_skipped_by_name_and_the_next_is_tied_across_it(messages, spoil, cause):
    frames = plain(messages)
    frames[2] = spoil(frames[2])
    views, end = look(frames)
    assert [view.frame for view in views] == ["00001.jpg", "00002.jpg", "00004.jpg", "00005.jpg"]
    assert views[2].registration_sd_m < 0.1
    (warning,) = end.warnings
    assert end.frames_skipped == 1 and "00003.jpg" in warning and cause in warning


def test_cut_to_other_ground_begins_a_new_scene_clear_of_the_old(messages):
    other = MotorwayFlight(4, 1.0, messages[3].time_ns, size_px=(1000, 600))
    views, end = look(plain(messages)[:2] + plain(list(other.messages())))
    assert len(views) == 4 and "new scene" in end.warnings[0]
    assert views[2].footprint_m[:, 0].min() > views[1].footprint_m[:, 0].max() + 100
    assert views[3].registration_sd_m < 0.1

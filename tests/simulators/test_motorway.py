import math

import cv2
import numpy as np
import pytest
import shapely

from shared import wire
from shared.coordinates import left_of, project, unit_vectors
from shared.errors import InputError
from shared.messages import CameraFrame, FlightEnd
from shared.roads.line import RoadLine
from shared.timescale import SECOND_NS
from simulators.motorway import MotorwayFlight
from simulators.scene.camera import Camera, placed
from simulators.scene.ground import Ground
from simulators.scene.layout import Alignment
from simulators.truth import TrueVehicle


def frames(flight):
    return [message for message in flight.messages() if isinstance(message, CameraFrame)]


def grey(data):
    return cv2.imdecode(data, cv2.IMREAD_GRAYSCALE).astype(np.float32)


def positions(vehicles):
    return np.array([(vehicle.x_m, vehicle.y_m) for vehicle in vehicles])


def outline(vehicle):
    ahead = unit_vectors(np.radians(vehicle.heading_deg))
    axes = np.array([ahead * vehicle.length_m, left_of(ahead) * vehicle.width_m]) / 2
    return shapely.Polygon(positions([vehicle]) + [[1, 1], [1, -1], [-1, -1], [-1, 1]] @ axes)


def test_a_flight_is_labelled_simulated_and_brings_its_roads():
    flight = MotorwayFlight(duration_s=1.5, start_ns=7, size_px=(160, 100))
    start, *shots, end = flight.messages()
    assert (start.simulated, start.roads, end) == (True, flight.road_map, FlightEnd())
    assert [shot.time_ns for shot in shots] == [7, 500_000_007, 1_000_000_007]
    assert grey(shots[0].image).shape == (100, 160)
    assert [(road.oneway, road.lanes) for road in start.roads.roads] == [("forward", 3)] * 2


def test_the_seed_alone_decides_the_bytes():
    def recorded(seed):
        flight = MotorwayFlight(seed, duration_s=1, size_px=(160, 100))
        return [wire.pack(message) for message in flight.messages()]

    assert recorded(1) == recorded(1) != recorded(2)


@pytest.mark.parametrize("seed", range(3))
def test_vehicles_never_touch(seed):
    flight = MotorwayFlight(seed)
    for time_ns in flight.frame_times_ns[::8]:
        shapes = [outline(vehicle) for vehicle in flight.truth(time_ns)]
        first, second = shapely.STRtree(shapes).query(shapes, "dwithin", distance=0.2)
        assert (first == second).all()


def test_true_speed_and_heading_are_those_of_the_true_positions():
    flight = MotorwayFlight()
    time_ns = flight.start_ns + 11 * SECOND_NS
    before, after = (
        {vehicle.id: vehicle for vehicle in flight.truth(time_ns + step_ns)}
        for step_ns in (-(10**7), 10**7)
    )
    vehicles = [v for v in flight.truth(time_ns) if v.id in before and v.id in after]
    moved_m = positions(after[v.id] for v in vehicles) - positions(before[v.id] for v in vehicles)
    stated = [v.speed_mps * unit_vectors(np.radians(v.heading_deg)) for v in vehicles]
    assert moved_m / 0.02 == pytest.approx(np.array(stated), abs=0.02)


def test_vehicles_drive_forward_in_their_lanes_on_the_right():
    flight = MotorwayFlight()
    east, west = map(RoadLine, flight.road_map.roads)
    assert east.locate(west.road.points[5:-5]).left_m == pytest.approx(15.4, abs=0.05)
    for line in (east, west):
        vehicles = [v for v in flight.truth(flight.start_ns) if v.road_id == line.road.id]
        places = line.locate(positions(vehicles))
        assert places.left_m == pytest.approx([(v.lane - 2) * 3.6 for v in vehicles], abs=0.4)
        headings = unit_vectors(np.radians([v.heading_deg for v in vehicles]))
        assert headings == pytest.approx(places.tangent, abs=0.01)


@pytest.mark.parametrize("frame", [0, -1])
def test_one_direction_flows_and_the_other_queues_throughout(frame):
    flight = MotorwayFlight()
    vehicles = flight.truth(flight.frame_times_ns[frame])
    east, west = (
        np.array([v.speed_mps * 3.6 for v in vehicles if v.road_id == road.id])
        for road in flight.road_map.roads
    )
    assert 80 < east.min() < east.max() < 135
    assert 5 < west.min() < west.max() < 45
    assert len(west) > 3 * len(east) > 200
    assert {v.vehicle_class for v in vehicles} == {"car", "van", "truck", "bus"}


@pytest.mark.parametrize("platform_mps", [0, 45])
def test_the_footprint_moves_with_the_platform_and_starts_over_the_lay_by(platform_mps):
    flight = MotorwayFlight(platform_mps=platform_mps)
    first, later = (shapely.Polygon(flight.footprint(flight.frame_times_ns[i])) for i in (0, 20))
    assert first.area == pytest.approx(320 * 200)
    assert first.centroid.distance(later.centroid) == pytest.approx(10 * platform_mps, abs=10)
    parked = [vehicle for vehicle in flight.truth(flight.start_ns) if vehicle.parked]
    assert shapely.contains_xy(first, positions(parked)).tolist() == [True] * 6


@pytest.mark.parametrize("error_m", [0, 0.4])
def test_the_georeference_is_off_by_the_stated_error(error_m):
    flight = MotorwayFlight(size_px=(33, 33), platform_mps=0, georeference_error_m=error_m)
    centre = np.array([16, 16, 1])
    misses_m = [
        (np.reshape(shot.georeference.affine, (2, 3)) - flight.world_from_pixel(shot.time_ns)[:2])
        @ centre
        for shot in frames(flight)
    ]
    assert math.sqrt(2 * np.mean(np.square(misses_m))) == pytest.approx(error_m, rel=0.2, abs=1e-6)


def test_the_ground_stays_where_it_is_from_frame_to_frame():
    flight = MotorwayFlight(duration_s=1, size_px=(500, 500))
    first, second = frames(flight)
    there, here = (flight.world_from_pixel(shot.time_ns) for shot in (second, first))
    moved = cv2.warpAffine(grey(second.image), (np.linalg.inv(here) @ there)[:2], (500, 500))
    beside_the_road = np.s_[10:138, 200:456]
    patches = grey(first.image)[beside_the_road].copy(), moved[beside_the_road].copy()
    assert np.corrcoef(*map(np.ravel, patches))[0, 1] > 0.9
    shift_px, _ = cv2.phaseCorrelate(*patches, cv2.createHanningWindow((256, 128), cv2.CV_32F))
    assert shift_px == pytest.approx((0, 0), abs=0.15)


def test_a_vehicle_is_drawn_at_its_true_place_to_a_fraction_of_a_pixel():
    class Black(Ground):  # on which a shadow does not show
        def view(self, world_from_pixel, size_px):
            return np.zeros((*size_px, 3), np.uint8)

    camera = Camera(Black(Alignment(-9, 9), 0.2, 0), (80, 80), 0.2, 0)
    world_from_pixel = placed(np.zeros(2), 1.0, (80, 80), 0.2)
    for x_m in (0.0, 0.07, 0.13):
        bus = TrueVehicle(1, x_m, 0.3, 0, 0, "bus", 12, 2.5, 3, None, None, None)
        image = grey(camera.expose(world_from_pixel, [bus], 1, np.random.default_rng(0)))
        rows, cols = np.nonzero(image > 30)
        east_m, north_m = project(world_from_pixel, np.column_stack([cols, rows])).T
        assert np.average(east_m, weights=image[rows, cols]) == pytest.approx(x_m, abs=0.02)
        assert (north_m.min(), north_m.max()) == pytest.approx((-5.7, 6.3), abs=0.3)


@pytest.mark.parametrize(
    "bad", [{"seed": -1}, {"fps": 0}, {"gsd_m": math.nan}, {"size_px": (0, 9)}]
)
def test_senseless_arguments_are_refused_by_name(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        MotorwayFlight(**bad)

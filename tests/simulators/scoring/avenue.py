"""A straight road with evenly spaced traffic, whose density and flow need no simulator."""

from dataclasses import dataclass

import numpy as np

from shared.messages import Road, RoadMap
from shared.timescale import SECOND_NS, to_iso
from simulators.exposure import Exposure, Glimpses
from simulators.scoring.flight import score_flight
from simulators.scoring.results import Results
from simulators.scoring.sheet import Sheet
from simulators.scoring.truth import Truth
from simulators.site import Site, Street
from simulators.traffic.trajectories import Trajectories
from simulators.traffic.vehicle_types import Body, fleet_of

CRS, ORIGIN_M = "EPSG:25832", np.array([690_000.0, 5_355_000.0])
START_NS = 1_750_000_000 * SECOND_NS
DURATION_S = 10
CAR = Body("car", 4.5, 1.8, 1.5)
# Eastwards two lanes with a car every 50 m at 25 m/s; westwards one with one every 100 m at 20 m/s.
LANES = [(-5.25, 25.0, 50.0, 1), (-1.75, 25.0, 50.0, 2), (1.75, -20.0, 100.0, 1)]
DENSITY, FLOW = {"forward": 40, "backward": 10}, {"forward": 3600, "backward": 720}
SCAN_MPS = 50.0
LINE_M = np.array([(-1000.0, 0), (1500, 0)])


def site():
    streets = (
        Street("avenue", "forward", LINE_M - (0, 3.5), np.zeros(2), 2, 3.5, "road"),
        Street("avenue", "backward", LINE_M[::-1] - (0, -1.75), np.zeros(2), 1, 3.5, "road"),
    )
    road = Road("avenue", LINE_M + ORIGIN_M, lanes=3, width_m=10.5)
    return Site(CRS, ORIGIN_M, streets, (), RoadMap((road,), CRS))


def traffic(parked_m=()):
    times_s = np.arange(-2, DURATION_S + 3.0)
    paths = [
        np.column_stack(np.broadcast_arrays(x + speed * times_s, y, 0, np.sign(speed) * np.pi / 2))
        for y, speed, gap, lane in LANES
        for x in np.arange(-400 + 7 + 19 * lane, 900, gap)
    ]
    moving = Trajectories.through(fleet_of([CAR] * len(paths)), np.full(len(paths), -2.0), 1, paths)
    xy_m = np.reshape(parked_m, (-1, 2))
    fleet = fleet_of([CAR] * len(xy_m), parked=True)
    return moving.beside(Trajectories.standing(fleet, xy_m, np.full(len(xy_m), np.pi / 2)))


def box(west, east):
    return np.array([(west, -60.0), (east, -60), (east, 60), (west, 60)])


def glimpses(vehicle, time_s, hidden=()):
    share = np.where(np.isin(vehicle, hidden), 0.3, 1.0)
    return Glimpses(vehicle, time_s, share, np.full((len(vehicle), 2), np.nan))


def frames(cars, hidden=()):
    """Of a camera that hovers over the first 500 m."""
    for time_s in np.arange(0, DURATION_S, 0.5):
        states = cars.at(time_s)
        inside = states.vehicle[(states.xy_m[:, 0] > 0) & (states.xy_m[:, 0] < 500)]
        seen = glimpses(inside, np.full(len(inside), time_s), hidden)
        yield Exposure("camera", f"{time_s}.jpg", time_s, time_s, box(0, 500), seen)


def scans(cars):
    """Of a line that crosses the same 500 m eastwards."""
    before, after = cars.at(0).xy_m[:, 0], cars.at(1).xy_m[:, 0]
    met_s = before / (SCAN_MPS - (after - before))
    for second in range(DURATION_S):
        met = np.flatnonzero(np.floor(met_s) == second)
        outline_m = box(SCAN_MPS * second, SCAN_MPS * (second + 1))
        yield Exposure("lidar", "", second, second + 1, outline_m, glimpses(met, met_s[met]))


def truth(sensors=("camera",), parked_m=(), hidden=()):
    cars = traffic(parked_m)
    looks = {"camera": frames(cars, hidden), "lidar": scans(cars)}
    exposures = tuple(each for sensor in sensors for each in looks[sensor])
    return Truth("avenue", START_NS, DURATION_S, site(), cars, exposures)


def iso(time_s):
    return to_iso(START_NS + round(time_s * SECOND_NS))


@dataclass
class Answer:
    """Rows of result files that a test can spoil."""

    truth: Truth
    vehicles: list
    sightings: list
    traffic: list
    roads: list

    def scores(self):
        sheets = map(Sheet, (self.vehicles, self.sightings, self.traffic))
        return score_flight(Results(CRS, *sheets, RoadMap(tuple(self.roads), CRS)), self.truth)

    def of(self, vehicle):
        return [row for row in self.sightings if row["vehicle_id"] == vehicle["vehicle_id"]]

    def drop(self, ids):
        self.vehicles = [row for row in self.vehicles if row["vehicle_id"] not in ids]
        self.sightings = [row for row in self.sightings if row["vehicle_id"] not in ids]

    def always_in_view(self):
        return [row for row in self.vehicles if len(self.of(row)) >= 2 * DURATION_S]


def perfect(truth):
    vehicles, sightings = {}, []
    sensors = {}
    for look in truth.exposures:
        states = truth.traffic.of(look.glimpses.vehicle, look.glimpses.time_s)
        for row, number in enumerate(states.vehicle.tolist()):
            x_m, y_m = states.xy_m[row] + ORIGIN_M
            place = {"vehicle_id": number, "time": iso(look.glimpses.time_s[row])}
            place |= {"x_m": x_m, "y_m": y_m}
            sightings.append(place | {"sensor": look.sensor})
            sensors.setdefault(number, set()).add(look.sensor)
            vehicles[number] = place | {
                "class": "car",
                "length_m": CAR.length_m,
                "lane": 2 if states.xy_m[row, 1] == -1.75 else 1,
                "speed_kmh": 3.6 * states.speed_mps[row],
                "speed_sd_kmh": 1.0,
                "parked": bool(truth.traffic.fleet.parked[number]),
                "sensors": "+".join(sorted(sensors[number])),
            }
    rows = [
        traffic_row("avenue", direction, 1000 + from_m, DENSITY[direction], FLOW[direction])
        for direction in DENSITY
        for from_m in range(0, 500, 100)
    ]
    return Answer(truth, [*vehicles.values()], sightings, rows, [*truth.site.road_map.roads])


def traffic_row(road_id, direction, from_m, density, flow, lane="all"):
    where = {"road_id": road_id, "direction": direction, "from_m": from_m, "to_m": from_m + 100}
    return where | {
        "lane": lane,
        "start": iso(0),
        "end": iso(DURATION_S),
        "observed_m": 100,
        "density_veh_km": density,
        "density_sd": 2,
        "flow_veh_h": flow,
        "flow_sd": 200,
    }

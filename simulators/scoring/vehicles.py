"""Scores of vehicles.csv and sightings.csv against the truth."""

import numpy as np

from shared.arrays import Bools, Ints
from shared.coordinates import unit_vectors
from shared.messages import VEHICLE_CLASSES
from shared.timescale import SECOND_NS
from simulators.scoring import measures
from simulators.scoring.matching import Chances, Matches, chances, match
from simulators.scoring.measures import Scores
from simulators.scoring.results import Sightings
from simulators.scoring.sheet import Sheet
from simulators.scoring.truth import Truth

KMH_PER_MPS = 3.6
# Further than this from the middle of a lane, a vehicle is changing lanes or crossing a junction.
_IN_LANE_M = 1.0
_LANE_END_M = 2.0


def score_vehicles(truth: Truth, listed: Sheet, sightings: Sightings, sensors: list[str]) -> Scores:
    had = chances(truth)
    had = had.take(np.isin(had.sensor, sensors))
    time_s = (sightings.time_ns - truth.start_ns) / SECOND_NS
    matches = match(truth, had, sightings.sensor, time_s, sightings.xy_m - truth.site.origin_m)
    hit = np.r_[had.due, False][matches.chance]
    due = np.isin(np.arange(len(truth.traffic.fleet)), had.vehicle[had.due])

    # A listed vehicle is false unless half of its sightings or more are of some true vehicle.
    counts = np.bincount(sightings.vehicle, minlength=len(listed))
    real = 2 * np.bincount(sightings.vehicle[matches.vehicle >= 0], minlength=len(listed)) >= counts
    row, vehicle, overlap = _overlaps(
        sightings, matches, (matches.vehicle >= 0) & real[sightings.vehicle]
    )
    # A track that changed vehicles is rather credited with the one that was due.
    chosen = measures.assign(row, vehicle, overlap * np.where(due[vehicle], 1, 0.5))
    found = chosen & due[vehicle]
    single = np.isin(np.arange(len(listed)), np.setdiff1d(row, row[chosen]))
    mostly_due = np.bincount(row, overlap * np.where(due[vehicle], 1, -1), len(listed)) > 0
    doubles = single & mostly_due
    false = ~real | doubles

    def detection(true_ones: Bools, listed_ones: Bools) -> Scores:
        count = (found & true_ones[vehicle]).sum()
        return measures.detection(count, (false & listed_ones).sum(), true_ones.sum() - count)

    return {
        "detection": {
            "vehicles": detection(due, np.ones(len(listed), bool)),
            "vehicles_not_parked": detection(
                due & ~truth.traffic.fleet.parked, listed.lower("parked") != "true"
            ),
            **_sighting_scores(had, sightings, matches, hit, sensors),
        },
        "identity": {
            "f1": _identity_f1(had, sightings, matches, hit),
            "doubles": int(doubles.sum()),
            **_fused(listed, sightings, matches),
        },
        **_attributes(truth, listed, row[found], vehicle[found]),
        "position_error_m": {
            name: measures.errors(matches.error_m[hit & (sightings.sensor == name)])
            for name in sensors
        },
    }


def _overlaps(sightings: Sightings, matches: Matches, among: Bools) -> tuple[Ints, Ints, Ints]:
    """Listed vehicle, true vehicle, and the number of sightings that they share."""
    pairs = np.column_stack([sightings.vehicle, matches.vehicle])[among]
    pairs, counts = np.unique(pairs, axis=0, return_counts=True)
    return pairs[:, 0], pairs[:, 1], counts


def _sighting_scores(
    had: Chances, sightings: Sightings, matches: Matches, hit: Bools, sensors: list[str]
) -> Scores:
    scores = {}
    for name in sensors:
        own = sightings.sensor == name
        found, false = (hit & own).sum(), (own & (matches.vehicle < 0)).sum()
        due = (had.due & (had.sensor == name)).sum()
        scores[f"{name}_sightings"] = measures.detection(found, false, due - found)
    return scores


def _identity_f1(had: Chances, sightings: Sightings, matches: Matches, hit: Bools) -> float | None:
    """IDF1 (Ristani et al. 2016): each true vehicle is credited with one listed vehicle only."""
    row, vehicle, overlap = _overlaps(sightings, matches, hit)
    kept = overlap[measures.assign(row, vehicle, overlap)].sum()
    return measures.ratio(2 * kept, had.due.sum() + (hit | (matches.vehicle < 0)).sum())


def _fused(listed: Sheet, sightings: Sightings, matches: Matches) -> Scores:
    fused = listed.lower("sensors") == "camera+lidar"
    row, _, overlap = _overlaps(sightings, matches, matches.vehicle >= 0)
    whole = overlap == np.bincount(sightings.vehicle, minlength=len(listed))[row]
    return {
        "fused": int(fused.sum()),
        "fused_rightly": measures.ratio(fused[row[whole]].sum(), fused.sum()),
    }


def _attributes(truth: Truth, listed: Sheet, row: Ints, vehicle: Ints) -> Scores:
    """Of the vehicles that were due and found, at the time of their rows."""
    fleet = truth.traffic.fleet.take(vehicle)
    states = truth.traffic.of(vehicle, (listed.times_ns("time")[row] - truth.start_ns) / SECOND_NS)
    source, driving = listed.lower("sensors")[row], ~fleet.parked
    groups = {"all": np.ones(len(row), bool)} | {
        name: source == name for name in sorted(set(source.tolist()))
    }
    speed_kmh = listed.numbers("speed_kmh")[row] - states.speed_mps * KMH_PER_MPS
    sd_kmh = listed.numbers("speed_sd_kmh")[row]
    length_m = listed.numbers("length_m")[row] - fleet.length_m
    near = truth.lanes.nearest(states.xy_m, unit_vectors(states.heading_rad))
    in_lane = driving & near.aligned & (near.aside_m < _IN_LANE_M) & (near.distance_m < _LANE_END_M)
    return {
        "class": measures.classes(
            np.array(VEHICLE_CLASSES)[fleet.class_index], listed.lower("class")[row]
        ),
        "placing": {
            "lane_right": measures.share((listed.numbers("lane")[row] == near.lane)[in_lane]),
            "parked_right": measures.share((listed.lower("parked")[row] == "true") == fleet.parked),
        },
        "speed_error_kmh": {
            name: measures.errors(speed_kmh[among & driving], sd_kmh[among & driving])
            for name, among in groups.items()
        },
        "length_error_m": {
            name: measures.errors(length_m[among]) for name, among in groups.items()
        },
    }

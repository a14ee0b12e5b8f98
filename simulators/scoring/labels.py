"""Scores against labels, in pixels of images or in metres on the ground."""

from pathlib import PureWindowsPath

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from shared.arrays import AnyArray, Floats, Ints
from shared.coordinates import crs_name, metric_crs, transform
from shared.errors import InputError
from shared.text import folded
from shared.timescale import SECOND_NS, UNKNOWN_DATE_NS
from simulators.scoring import measures
from simulators.scoring.measures import Scores
from simulators.scoring.results import Results
from simulators.scoring.sheet import Sheet
from simulators.scoring.vehicles import KMH_PER_MPS

# Labels on the ground are good to about a metre, and a moving car's outline is stretched.
GROUND_GATE_M = 2.5
# Labels with no track that are this close are one standing vehicle, seen in two strips.
_SAME_PLACE_M = 1.0
# Labels often cover only part of a flight, so false vehicles further than this are also told apart.
NEAR_LABELS_M = 15.0
_WEEK_S = 604_800
_ADJUSTED_S = 1e9  # LAS takes this off standard GPS time
_LEAP_SECONDS_S = 20.0  # and a little more


def score_image_labels(labels: Sheet, found: Sheet) -> Scores:
    """`found` has image, col and row. Images without a label may be unlabelled, and are skipped."""
    labelled_in, found_in = _image_names(labels), _image_names(found)
    if len(found) and not np.isin(found_in, labelled_in).any():
        raise InputError(
            f"{labels.name} labels images such as {labels.words('image')[0]!r} and {found.name} "
            f"has none of them, but {found.words('image')[0]!r}; give the labels of these images"
        )
    true_px, found_px = labels.points("cx", "cy"), found.points("col", "row")
    gate_px = labels.points("length", "width").max(axis=1, initial=1) / 2
    pairs = [np.empty((2, 0), np.int64)]
    for image in np.unique(labelled_in):
        label, row = np.flatnonzero(labelled_in == image), np.flatnonzero(found_in == image)
        misfit = cdist(true_px[label], found_px[row]) / gate_px[label, None]
        i, j = np.nonzero(misfit <= 1)
        chosen = measures.assign(i, j, 2 - misfit[i, j])
        pairs.append(np.stack([label[i[chosen]], row[j[chosen]]]))
    label, row = np.hstack(pairs)
    false = np.isin(found_in, labelled_in).sum() - len(row)
    return {
        "against": {
            "labels": labels.name,
            "images": len(set(labelled_in)),
            "images_with_nothing_found": len(set(labelled_in) - set(found_in)),
        },
        "detection": {"sightings": measures.detection(len(row), false, len(labels) - len(row))},
        "class": measures.classes(labels.lower("class")[label], found.lower("class")[row]),
    }


def _image_names(sheet: Sheet) -> AnyArray:
    return np.array([folded(PureWindowsPath(name).name) for name in sheet.words("image")], str)


def score_ground_labels(labels: Sheet, results: Results) -> Scores:
    xy_m, crs = _label_places(labels)
    gps_s = labels.numbers("gps_time")
    week_s = np.where(gps_s > _WEEK_S, gps_s + _ADJUSTED_S, gps_s)
    vehicle_of = _label_vehicles(labels.words("track"), xy_m)
    sightings, listed = results.placed_sightings(crs), results.vehicles
    near = KDTree(xy_m).sparse_distance_matrix(
        KDTree(sightings.xy_m), GROUND_GATE_M, output_type="ndarray"
    )
    apart_s = week_s[near["i"]] - (sightings.time_ns[near["j"]] - UNKNOWN_DATE_NS) / SECOND_NS
    other_time = np.abs((apart_s + _WEEK_S / 2) % _WEEK_S - _WEEK_S / 2) > _LEAP_SECONDS_S
    near = near[~(other_time & (labels.words("track")[near["i"]] != ""))]
    pairs, which = np.unique(
        np.column_stack([vehicle_of[near["i"]], sightings.vehicle[near["j"]]]),
        axis=0,
        return_inverse=True,
    )
    gain = np.bincount(which.ravel(), 2 - near["v"] / GROUND_GATE_M)
    vehicle, row = pairs[measures.assign(pairs[:, 0], pairs[:, 1], gain)].T
    close = KDTree(xy_m).query(sightings.xy_m)[0] <= NEAR_LABELS_M
    first_label = np.unique(vehicle_of, return_index=True)[1]
    label, missed = first_label[vehicle], len(first_label) - len(row)
    state = labels.lower("state")[label]
    speed_kmh = np.array(
        [_speed_kmh(xy_m[own], gps_s[own]) for own in vehicle[:, None] == vehicle_of]
    )
    timed = np.isfinite(speed_kmh)
    return {
        "against": {"labels": labels.name},
        "detection": {
            "vehicles": measures.detection(len(row), len(listed) - len(row), missed),
            "vehicles_near_labels": measures.detection(
                len(row), len(np.setdiff1d(sightings.vehicle[close], row)), missed
            ),
        },
        "identity": {"doubles": len(np.setdiff1d(pairs[:, 1], row))},
        "class": measures.classes(labels.lower("class")[label], listed.lower("class")[row]),
        "placing": {
            "parked_right": measures.share(
                ((listed.lower("parked")[row] == "true") == (state == "parked"))[state != ""]
            )
        },
        "speed_error_kmh": {
            "all": measures.errors(
                (listed.numbers("speed_kmh")[row] - speed_kmh)[timed],
                listed.numbers("speed_sd_kmh")[row][timed],
            )
        },
    }


def _label_places(labels: Sheet) -> tuple[Floats, str]:
    xy, codes = labels.points("x", "y"), labels.lower("epsg")
    try:
        systems = {code: crs_name(f"EPSG:{code.removeprefix('epsg:')}") for code in set(codes)}
        crs = metric_crs(systems[codes[0]], *xy[0])
    except InputError as error:
        raise InputError(f"{labels.name}: {error}") from error
    for code, system in systems.items():
        xy[codes == code] = transform(xy[codes == code], system, crs)
    return xy, crs


def _label_vehicles(track: AnyArray, xy_m: Floats) -> Ints:
    i, j = KDTree(xy_m).query_pairs(_SAME_PLACE_M, output_type="ndarray").T
    standing = (track[i] == "") & (track[j] == "")
    _, first, which = np.unique(track, return_index=True, return_inverse=True)
    tracked = np.flatnonzero(track != "")
    links = (np.r_[i[standing], tracked], np.r_[j[standing], first[which[tracked]]])
    graph = coo_array((np.ones(len(links[0])), links), shape=(len(track), len(track)))
    return np.asarray(connected_components(graph, directed=False)[1], np.int64)


def _speed_kmh(xy_m: Floats, time_s: Floats) -> float:
    """From the first and the last of a vehicle's labels that have a time."""
    xy_m, time_s = xy_m[np.isfinite(time_s)], time_s[np.isfinite(time_s)]
    if not len(time_s) or not np.ptp(time_s):
        return np.nan
    way_m = np.linalg.norm(xy_m[time_s.argmax()] - xy_m[time_s.argmin()])
    return float(KMH_PER_MPS * way_m / np.ptp(time_s))

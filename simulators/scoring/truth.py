"""What really happened in a simulated flight, and the JSON file that keeps it."""

import json
from dataclasses import dataclass, fields, is_dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from shared.arrays import Floats
from shared.errors import InputError
from shared.messages import Road, RoadMap
from shared.text import read_text
from simulators.exposure import Exposure, Glimpses
from simulators.site import Junction, Site, Street
from simulators.traffic.lanes import LaneIndex
from simulators.traffic.trajectories import Runs, Trajectories
from simulators.vehicles import Fleet

FORMAT = "skytally-truth"
VERSION = 1
_DECIMALS = 4


@dataclass(frozen=True, eq=False)
class Truth:
    """Positions and times follow the conventions of `simulators.site`."""

    name: str
    start_ns: int
    duration_s: float
    site: Site
    traffic: Trajectories
    exposures: tuple[Exposure, ...]
    blocked_m: tuple[Floats, ...] = ()  # outlines of what is flooded or buried

    @cached_property
    def lanes(self) -> LaneIndex:
        return LaneIndex(self.site)


def truth_path(recording: Path) -> Path:
    return recording.with_name(recording.name.removesuffix(".mcap") + ".truth.json")


def write_truth(truth: Truth, path: Path) -> None:
    content = {"format": FORMAT, "version": VERSION, **_plain(truth)}
    text = json.dumps(content, default=_plain, separators=(",", ":"), allow_nan=False)
    path.write_bytes(text.encode() + b"\n")


def read_truth(path: Path) -> Truth:
    remedy = "give the .truth.json that `skytally simulate` wrote beside the recording"
    try:
        content = json.loads(read_text(path), object_hook=_with_arrays)
        if not isinstance(content, dict) or content.pop("format", None) != FORMAT:
            raise InputError(f"{path} is not a truth file; {remedy}")
        if (version := content.pop("version")) != VERSION:
            raise InputError(
                f"{path} has version {version} and this release reads version {VERSION}; "
                "upgrade Skytally, or simulate the flight again"
            )
        return _truth(**content)
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is cut short or damaged ({error}); {remedy}") from error


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in fields(value)}
    if not isinstance(value, np.ndarray):
        return value.item()
    kind, flat = "int", value.ravel()
    if value.dtype.kind == "f":
        rounded = np.round(flat.astype(float), _DECIMALS).astype(object)
        rounded[~np.isfinite(flat)] = None
        kind, flat = "float", rounded
    return {
        "type": "bool" if value.dtype == bool else kind,
        "shape": value.shape,
        "values": flat.tolist(),
    }


def _with_arrays(entry: dict[str, Any]) -> Any:
    if entry.keys() != {"type", "shape", "values"}:
        return entry
    kind = {"bool": np.bool_, "int": np.int64, "float": np.float64}[entry["type"]]
    return np.array(entry["values"], kind).reshape(entry["shape"])


def _truth(site: Any, traffic: Any, exposures: Any, blocked_m: Any, **facts: Any) -> Truth:
    roads = tuple(Road(**road) for road in site["road_map"]["roads"])
    site |= {
        "streets": tuple(Street(**street) for street in site["streets"]),
        "junctions": tuple(Junction(**junction) for junction in site["junctions"]),
        "road_map": RoadMap(**site["road_map"] | {"roads": roads}),
    }
    return Truth(
        site=Site(**site),
        traffic=Trajectories(Fleet(**traffic["fleet"]), Runs(**traffic["runs"]), traffic["knots"]),
        exposures=tuple(
            Exposure(**each | {"glimpses": Glimpses(**each["glimpses"])}) for each in exposures
        ),
        blocked_m=tuple(blocked_m),
        **facts,
    )

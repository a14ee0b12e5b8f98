"""The sizes of European vehicles, as SUMO's vehicle types and back."""

from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from shared.messages import VEHICLE_CLASSES, VehicleClass
from simulators.traffic.xml_files import elements, number, tag
from simulators.vehicles import Fleet

MIXED = "skytally.mixed"
_SIZES_PER_MODEL = 12


@dataclass(frozen=True)
class Body:
    vehicle_class: VehicleClass
    length_m: float
    width_m: float
    height_m: float


@dataclass(frozen=True)
class Model:
    name: str
    sumo_class: str
    least: Body
    greatest: tuple[float, float, float]
    share: float  # of the light or of the heavy vehicles
    top_speed_kmh: float

    @property
    def heavy(self) -> bool:
        return self.least.vehicle_class in ("truck", "bus")

    def drawn(self, random: np.random.Generator) -> Body:
        """A longer vehicle tends to be wider and higher too."""
        part = 0.6 * random.random() + 0.4 * random.random(3)
        least = np.array(astuple(self.least)[1:])
        sizes_m = np.round(least + part * (self.greatest - least), 2)
        return Body(self.least.vehicle_class, *sizes_m.tolist())


MODELS = (
    Model("small", "passenger", Body("car", 3.5, 1.62, 1.42), (4.15, 1.78, 1.55), 0.19, 150),
    Model("compact", "passenger", Body("car", 4.15, 1.75, 1.40), (4.65, 1.85, 1.52), 0.27, 180),
    Model("large", "passenger", Body("car", 4.6, 1.80, 1.40), (5.1, 1.92, 1.52), 0.19, 200),
    Model("suv", "passenger", Body("car", 4.2, 1.78, 1.55), (5.0, 1.98, 1.78), 0.22, 180),
    Model("van", "delivery", Body("van", 4.9, 1.90, 1.90), (5.5, 2.02, 2.10), 0.07, 150),
    Model("high_van", "delivery", Body("van", 5.4, 1.98, 2.35), (7.0, 2.08, 2.80), 0.05, 135),
    Model("camper", "delivery", Body("other", 6.4, 2.20, 2.70), (7.6, 2.35, 3.10), 0.005, 110),
    Model("motorcycle", "motorcycle", Body("other", 2.0, 0.7, 1.3), (2.4, 0.95, 1.55), 0.005, 180),
    Model("tractor", "truck", Body("other", 4.2, 2.2, 2.7), (5.2, 2.5, 3.1), 0.0, 30),
    Model("rigid", "truck", Body("truck", 7.2, 2.35, 3.0), (11.5, 2.55, 3.9), 0.30, 89),
    Model("articulated", "trailer", Body("truck", 16.0, 2.5, 3.7), (16.9, 2.55, 4.0), 0.48, 87),
    Model("drawbar", "trailer", Body("truck", 17.8, 2.5, 3.7), (18.75, 2.55, 4.0), 0.10, 86),
    Model("bus", "coach", Body("bus", 11.8, 2.5, 3.0), (13.9, 2.55, 3.8), 0.12, 100),
)
# What SUMO takes for a type that states only its vClass.
_SUMO_BODIES = {
    "passenger": Body("car", 5.0, 1.8, 1.5),
    "delivery": Body("van", 6.5, 2.16, 2.86),
    "emergency": Body("van", 6.5, 2.16, 2.86),
    "truck": Body("truck", 7.1, 2.4, 2.4),
    "trailer": Body("truck", 16.5, 2.55, 4.0),
    "bus": Body("bus", 12.0, 2.5, 3.4),
    "coach": Body("bus", 14.0, 2.6, 4.0),
    "motorcycle": Body("other", 2.2, 0.9, 1.5),
    "moped": Body("other", 2.1, 0.8, 1.7),
    "bicycle": Body("other", 1.6, 0.65, 1.7),
}


def sumo_types(heavy_share: float, random: np.random.Generator) -> list[Element]:
    """A distribution `skytally.MODEL` for each model, and MIXED for all together."""
    types, groups, mixed = [], [], dict[str, str]()
    for model in MODELS:
        names = [f"skytally.{model.name}.{index}" for index in range(_SIZES_PER_MODEL)]
        types += [_sumo_type(name, model, model.drawn(random)) for name in names]
        groups.append(tag("vTypeDistribution", id=f"skytally.{model.name}", vTypes=" ".join(names)))
        if share := model.share * (heavy_share if model.heavy else 1 - heavy_share):
            mixed |= dict.fromkeys(names, f"{share:.6f}")
    shares = " ".join(mixed.values())
    everything = tag("vTypeDistribution", id=MIXED, vTypes=" ".join(mixed), probabilities=shares)
    return [*types, *groups, everything]


def _sumo_type(name: str, model: Model, body: Body) -> Element:
    element = tag(
        "vType",
        id=name,
        vClass=model.sumo_class,
        length=body.length_m,
        width=body.width_m,
        height=body.height_m,
        maxSpeed=f"{model.top_speed_kmh / 3.6:.2f}",
        sigma=0.3,
        lcMaxSpeedLatStanding=0,  # no sliding sideways in a queue
        lcMaxSpeedLatFactor=0.3,
    )
    element.append(tag("param", key="skytally.class", value=body.vehicle_class))
    return element


def read_bodies(paths: Iterable[Path]) -> dict[str, Body]:
    """By the id of each vehicle type in these route files."""
    bodies = {}
    for path in paths:
        for element in elements(path, ("routes", "additional"), "a SUMO route file"):
            for each in element.iter("vType"):
                usual = usual_body(each.get("vClass", ""))
                stated = {param.get("key"): param.get("value") for param in each.iter("param")}
                named = (name for name in VEHICLE_CLASSES if name == stated.get("skytally.class"))
                bodies[each.get("id", "")] = Body(
                    next(named, usual.vehicle_class),
                    number(each, "length", path, usual.length_m),
                    number(each, "width", path, usual.width_m),
                    number(each, "height", path, usual.height_m),
                )
    return bodies


def usual_body(name: str) -> Body:
    """Of a vClass, or of a type that is named after one, as `truck_truck` is. Else a car's."""
    found = (body for word, body in _SUMO_BODIES.items() if word in name.lower())
    return next(found, _SUMO_BODIES["passenger"])


def fleet_of(bodies: Sequence[Body], parked: bool = False) -> Fleet:
    classes = np.array([VEHICLE_CLASSES.index(body.vehicle_class) for body in bodies], np.int64)
    sizes_m = np.reshape([(body.length_m, body.width_m, body.height_m) for body in bodies], (-1, 3))
    return Fleet(classes, sizes_m[:, 0], sizes_m[:, 1], sizes_m[:, 2], np.full(len(bodies), parked))

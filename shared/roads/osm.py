"""OpenStreetMap's conventions, which hold as well for files exported from it."""

import re

from shared.roads.attributes import Tags, first_of

_CLASSES = ("motorway", "trunk", "primary", "secondary", "tertiary")
_FOR_CARS = {
    *_CLASSES,
    *(f"{name}_link" for name in _CLASSES),
    *("unclassified", "residential", "living_street", "service", "road"),
}
_NOT_FOR_CARS = {
    *("footway", "path", "cycleway", "bridleway", "steps", "pedestrian", "track", "platform"),
    *("construction", "proposed"),
}
# These lead to parking places, and would claim the vehicles of the road beside them.
_NOT_THROUGH = {"parking_aisle", "driveway", "drive-through", "emergency_access"}
_OTHER_LINES = ("railway", "waterway", "aerialway", "barrier", "power", "boundary", "natural")
# Geofabrik's Shapefiles have letters: with the line, against it, both ways.
_GEOFABRIK_ONEWAY = {"F": "yes", "T": "-1", "B": "no"}
_PAIR = re.compile(r'"((?:[^"\\]|\\.)*)"=>"((?:[^"\\]|\\.)*)"')


def unpacked(tags: Tags) -> Tags:
    """With the tags that GDAL gathers in the field `other_tags`."""
    pairs = _PAIR.findall(tags.get("other_tags", ""))
    return {key.lower(): re.sub(r"\\(.)", r"\1", value) for key, value in pairs} | dict(tags)


def has_road_class(tags: Tags) -> bool:
    return _road_class(tags) in _FOR_CARS


def is_visible_road(tags: Tags) -> bool:
    """Whether cars drive on it under the open sky."""
    if not has_road_class(tags):
        # A line of the user's own may have any class, or none.
        foreign = any(key in tags for key in (*_OTHER_LINES, "osm_id", "osmid", "@id"))
        return not foreign and _road_class(tags) not in _NOT_FOR_CARS
    return (
        tags.get("service") not in _NOT_THROUGH
        and first_of(tags, "motorcar", "motor_vehicle") != "no"
        and all(tags.get(key, "no") in ("no", "F", "0") for key in ("tunnel", "covered", "area"))
    )


def with_implied_tags(tags: Tags) -> Tags:
    implied = {"name": tags["ref"]} if "ref" in tags else {}
    if _road_class(tags) == "motorway" or tags.get("junction") in ("roundabout", "circular"):
        implied["oneway"] = "yes"
    complete = implied | dict(tags)
    if "fclass" in tags and tags.get("oneway") in _GEOFABRIK_ONEWAY:
        complete["oneway"] = _GEOFABRIK_ONEWAY[tags["oneway"]]
    return complete


def _road_class(tags: Tags) -> str:
    return first_of(tags, "highway", "fclass").lower().partition(";")[0]

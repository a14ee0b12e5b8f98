"""What a camera wrote into a photo: EXIF and TIFF tags."""

import datetime
import re
from dataclasses import dataclass
from pathlib import Path

from onboard.sources.gdal import open_raster
from shared.errors import InputError
from shared.timescale import SECOND_NS, from_datetime


@dataclass(frozen=True)
class PhotoTags:
    geotagged: bool = False
    time_ns: int | None = None
    resolution_ns: int = SECOND_NS
    zoned: bool = False


def read_photo_tags(path: Path) -> PhotoTags:
    try:
        with open_raster(path, str(path)) as raster:
            tags: dict[str, str] = raster.tags() | raster.tags(ns="EXIF")
    except InputError:
        return PhotoTags()
    geotagged = "EXIF_GPSLatitude" in tags
    # EXIF's plain DateTime is when the file was last changed, so it is not used.
    text = tags.get("EXIF_DateTimeOriginal") or tags.get("TIFFTAG_DATETIME", "")
    found = re.match(r"(\d{4})\D(\d\d)\D(\d\d)\D(\d\d:\d\d:\d\d)(?:\.(\d+))?", text)
    if not found:
        return PhotoTags(geotagged)
    zone = re.match(r"[-+]\d\d:\d\d", tags.get("EXIF_OffsetTimeOriginal", ""))
    year, month, day, clock, fraction = found.groups()
    try:
        moment = datetime.datetime.fromisoformat(
            f"{year}-{month}-{day}T{clock}{zone[0] if zone else ''}"
        )
    except ValueError:
        return PhotoTags(geotagged)
    digits = re.sub(r"\D", "", fraction or tags.get("EXIF_SubSecTime_Original", ""))[:9]
    resolution_ns = SECOND_NS // 10 ** len(digits)
    time_ns = from_datetime(moment) + int(digits or 0) * resolution_ns
    return PhotoTags(geotagged, time_ns, resolution_ns, zoned=bool(zone))

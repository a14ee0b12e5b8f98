"""Photos of a textured plane with known poses, and with tags that may lie about them."""

from dataclasses import dataclass
from functools import cache

import cv2
import numpy as np
import rasterio
from PIL import Image
from pyproj import Geod
from scipy.spatial.transform import Rotation

from onboard.camera.rays import Camera, Ground
from onboard.navigation.stations import stations
from onboard.sources.photos.collection import Collection, PhotoOptions
from onboard.sources.photos.source import open_photos
from shared.coordinates import WGS84, transform

# On the zone's central meridian, so the grid's north is true.
CRS, LON, LAT = "EPSG:32632", 9.0, 48.0
ORIGIN_M = transform(np.array([[LON, LAT]]), WGS84, CRS)[0]
SIZE, FOCAL_PX = (480, 360), 24 / 34.6 * 480
TEXEL_M, TEXELS = 0.2, 1400


@dataclass(frozen=True)
class Shot:
    east_m: float
    north_m: float
    height_m: float = 60.0
    roll: float = 0.0
    pitch: float = 0.0
    yaw: float = 0.0

    @property
    def lon_lat(self):
        azimuth = np.degrees(np.arctan2(self.east_m, self.north_m))
        return Geod(ellps="WGS84").fwd(LON, LAT, azimuth, np.hypot(self.east_m, self.north_m))[:2]

    def ground_from_pixel(self, slope=0.0):
        """Onto the plane z = slope · east."""
        turn = Rotation.from_euler("ZYX", [self.yaw, self.pitch, self.roll], degrees=True)
        north, east, down = turn.as_matrix() @ [
            [0, -1, (SIZE[1] - 1) / 2],
            [1, 0, -(SIZE[0] - 1) / 2],
            [0, 0, FOCAL_PX],
        ]
        depth, above_m = down + slope * east, self.height_m - slope * self.east_m
        rows = self.east_m * depth + above_m * east, self.north_m * depth + above_m * north
        return np.array([*rows, depth])

    def picture(self, slope=0.0):
        texel_from_ground = np.array([[5, 0, TEXELS / 2], [0, -5, TEXELS / 2], [0, 0, 1]])
        matrix = texel_from_ground @ self.ground_from_pixel(slope)
        return cv2.warpPerspective(_land(), matrix, SIZE, flags=cv2.WARP_INVERSE_MAP | 1)

    def dji(self):
        return {
            "RelativeAltitude": f"{self.height_m:+.2f}",
            "GimbalRollDegree": "+0.00",
            "GimbalPitchDegree": f"{self.pitch - 90:+.2f}",
            "GimbalYawDegree": f"{self.yaw:+.2f}",
        }

    def sensefly(self):
        angles = {"RollAngle": self.roll, "PitchAngle": self.pitch, "Heading": self.yaw}
        return angles | {"Height": self.height_m}


@cache
def _land():
    noise = np.random.default_rng(1).normal(size=(TEXELS, TEXELS)).astype(np.float32)
    grain = sum(cv2.GaussianBlur(noise, (0, 0), sd) * sd for sd in (2, 5))
    return np.clip(128 + 90 * grain, 10, 255).astype(np.uint8)


def save(path, shot, second=0, xmp=None, picture=None, exif=None, gps=None):
    """`exif` and `gps` add tags by number; None removes one."""
    tags, (lon, lat) = Image.Exif(), shot.lon_lat
    taken = f"2024:05:17 09:{30 + second // 60}:{second % 60:02}"
    place = {1: "N", 2: _sexagesimal(lat), 3: "E", 4: _sexagesimal(lon), 6: 400 + shot.height_m}
    for directory, values in {
        0x8769: {0x9003: taken, 0xA405: 24} | (exif or {}),
        0x8825: place | (gps or {}),
    }.items():
        tags[directory] = {tag: value for tag, value in values.items() if value is not None}
    fields = " ".join(f'drone:{name}="{value}"' for name, value in (xmp or {}).items())
    packet = f'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:Description {fields}/></x:xmpmeta>'
    picture = np.full(SIZE[::-1], 128, np.uint8) if picture is None else picture
    Image.fromarray(picture).save(path, quality=90, exif=tags, xmp=packet.encode())
    return path


def _sexagesimal(degrees):
    return float(int(degrees)), float(int(degrees * 60 % 60)), degrees * 3600 % 60


def opened(folder, quick=False, **options):
    options = PhotoOptions(**options)
    return open_photos("", Collection([folder], options), options, quick)


def placed(source, pixel, crs=CRS):
    """Where the same pixels of each frame land."""
    messages, terrain, found = list(source), source.terrain, []
    span_m = terrain.height_m.min(), terrain.height_m.max()
    for navigation, frame in zip(messages[::2], messages[1::2], strict=True):
        camera = Camera(frame.lens, SIZE, stations(navigation.poses, frame.lens.mount, crs))
        ground = Ground(terrain, crs, camera.place_m[:2])
        found.append(camera.to_ground(camera.rays(pixel(len(found))), ground, span_m))
    return found


def write_dem(path, height_m, crs=CRS, corner=None, cell=10.0, **profile):
    """Centred on the origin unless a top-left corner is given."""
    rows, cols = height_m.shape
    x, y = ORIGIN_M + np.array([-cols, rows]) * cell / 2 if corner is None else corner
    place = {"crs": crs, "transform": rasterio.Affine(cell, 0, x, 0, -cell, y)}
    profile = {"driver": "GTiff", "dtype": "float32", "count": 1} | place | profile
    with rasterio.open(path, "w", width=cols, height=rows, **profile) as raster:
        raster.write(height_m.astype(np.float32), 1)
    return path

"""Settings, from one TOML file that aircraft and ground may share. docs/settings.md lists them."""

import re
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PlainSerializer,
    SerializationInfo,
    ValidationInfo,
    model_validator,
)

from shared.toml_files import read_toml, validated


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / path.expanduser()


def _endpoint(address: str) -> str:
    scheme, _, place = address.partition("://")
    host, _, port = place.rpartition(":")
    if (scheme == "ipc" and place) or (
        scheme == "tcp" and host and port.isdecimal() and 0 < int(port) < 65536
    ):
        return address
    raise ValueError("expected an address such as tcp://127.0.0.1:5701")


def _address(*examples: str) -> AfterValidator:
    """Host and port are never assumed, except the standard port of RTSP."""
    host = r"(\[[\da-fA-F:.]+\]|[\w.-]+)"
    forms = {
        "udp": rf"udp://{host}:(?P<port>\d+)",
        "tcp": rf"tcp://{host}:(?P<port>\d+)",
        "rtsp": rf"rtsp://([^/]*@)?{host}(:(?P<port>\d+))?([/?].*)?",
        "/dev/video0": r"/dev/.+",
    }

    def check(address: str) -> str:
        for example in examples:
            found = re.fullmatch(forms[example.partition(":")[0]], address)
            if found and 0 < int(found.groupdict().get("port") or 1) < 65536:
                return address
        raise ValueError(f"expected an address such as {' or '.join(examples)}")

    return AfterValidator(check)


def without_login(address: str) -> str:
    return re.sub(r"//[^/]*@|\?.*", lambda found: "//" * found[0].startswith("//"), address)


def _kept_secret(address: str, info: SerializationInfo) -> str:
    """The settings are written into every summary.json."""
    return address if info.context == WITH_LOGINS else without_login(address)


WITH_LOGINS = {"logins": True}
VideoAddress = Annotated[
    str,
    _address("rtsp://192.0.2.5/main", "udp://192.0.2.1:5600", "/dev/video0"),
    PlainSerializer(_kept_secret),
]
FilePath = Annotated[Path, AfterValidator(_beside_the_file)]
Endpoint = Annotated[str, AfterValidator(_endpoint)]
_Positive = Annotated[float, Field(gt=0)]
ScannerModel = Literal["VLP-16", "Puck Hi-Res", "VLP-32C", "HDL-32E"]
Triple = tuple[float, float, float]
Length = tuple[_Positive, _Positive]  # mean and standard deviation


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class AircraftSettings(_Section):
    id: str = Field(default="aircraft", min_length=1, max_length=64)
    roads: FilePath | None = None
    outbox: FilePath = Path("skytally-data/outbox.sqlite")
    recordings: FilePath | None = None


class SocketSettings(_Section):
    """Each node listens on its own address, and the others connect to it."""

    camera: Endpoint = "tcp://127.0.0.1:5701"
    fusion: Endpoint = "tcp://127.0.0.1:5702"
    downlink: Endpoint = "tcp://127.0.0.1:5703"
    lidar: Endpoint = "tcp://127.0.0.1:5704"
    recorder: Endpoint = "tcp://127.0.0.1:5705"
    ground: Endpoint = "tcp://127.0.0.1:5710"


class SourceSettings(_Section):
    folder: FilePath | None = None
    video: VideoAddress | None = None
    velodyne: Annotated[str, _address("udp://192.0.2.1:2368")] | None = None
    mavlink: Annotated[str, _address("udp://127.0.0.1:14550", "tcp://127.0.0.1:5760")] | None = None
    camera: FilePath | None = None
    dem: FilePath | None = None
    crs: str | None = None
    gsd_m: float | None = Field(default=None, ge=0.002, le=2)
    fps: float = Field(default=5.0, gt=0)
    latency_s: float = Field(default=0.0, ge=0, le=30)

    @property
    def any_on(self) -> bool:
        return bool(self.folder or self.video or self.velodyne or self.mavlink)

    @model_validator(mode="after")
    def _one_camera(self) -> Self:
        if self.folder and self.video:
            raise ValueError("folder and video would both feed the one camera node; set one")
        return self


class CameraSettings(_Section):
    model: FilePath | None = None
    threshold: float | None = Field(default=None, gt=0, lt=1)
    threads: int = Field(default=1, ge=1)
    max_wait_s: float = Field(default=5.0, gt=0)
    idle_end_s: float = Field(default=30.0, gt=0)


class LidarSettings(_Section):
    scanner: ScannerModel | None = None
    lever_arm_m: Triple = (0.0, 0.0, 0.0)
    boresight_deg: Triple = (0.0, 0.0, 0.0)
    max_wait_s: float = Field(default=5.0, gt=0)
    idle_end_s: float = Field(default=30.0, gt=0)
    car_length_m: Length = (4.5, 0.35)
    van_length_m: Length = (5.5, 0.7)
    truck_length_m: Length = (9.5, 2.5)
    articulated_length_m: Length = (16.0, 2.0)
    bus_length_m: Length = (12.3, 1.3)


class FusionSettings(_Section):
    drive_on: Literal["right", "left"] = "right"
    settle_s: float = Field(default=30.0, ge=5)


class GroundSettings(_Section):
    host: str = "127.0.0.1"
    port: int = Field(default=8080, ge=0, le=65535)
    data: FilePath = Path("skytally-data")


class TrafficSettings(_Section):
    segment_m: float = Field(default=100.0, ge=10)
    window_s: int = Field(default=60, ge=1)


class Settings(_Section):
    aircraft: AircraftSettings = AircraftSettings()
    sockets: SocketSettings = SocketSettings()
    sources: SourceSettings = SourceSettings()
    camera: CameraSettings = CameraSettings()
    lidar: LidarSettings = LidarSettings()
    fusion: FusionSettings = FusionSettings()
    ground: GroundSettings = GroundSettings()
    traffic: TrafficSettings = TrafficSettings()


def load_settings(path: Path | None) -> Settings:
    """The defaults, overridden by the file. Paths in it are relative to its folder."""
    return Settings() if path is None else validated(Settings, read_toml(path), path)

"""Settings, from one TOML file that aircraft and ground may share. docs/settings.md lists them."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo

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


class SocketSettings(_Section):
    """Each node listens on its own address, and the others connect to it."""

    camera: Endpoint = "tcp://127.0.0.1:5701"
    fusion: Endpoint = "tcp://127.0.0.1:5702"
    downlink: Endpoint = "tcp://127.0.0.1:5703"
    lidar: Endpoint = "tcp://127.0.0.1:5704"
    ground: Endpoint = "tcp://127.0.0.1:5710"


class CameraSettings(_Section):
    model: FilePath | None = None
    threshold: float | None = Field(default=None, gt=0, lt=1)
    threads: int = Field(default=1, ge=1)
    max_wait_s: float = Field(default=5.0, gt=0)
    idle_end_s: float = Field(default=30.0, gt=0)


class _Mounted(_Section):
    lever_arm_m: Triple = (0.0, 0.0, 0.0)
    boresight_deg: Triple = (0.0, 0.0, 0.0)


class LidarSettings(_Mounted):
    scanner: ScannerModel | None = None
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
    camera: CameraSettings = CameraSettings()
    lidar: LidarSettings = LidarSettings()
    fusion: FusionSettings = FusionSettings()
    ground: GroundSettings = GroundSettings()
    traffic: TrafficSettings = TrafficSettings()


def load_settings(path: Path | None) -> Settings:
    """The defaults, overridden by the file. Paths in it are relative to its folder."""
    return Settings() if path is None else validated(Settings, read_toml(path), path)

"""A scenario: where the flight goes, what drives there and what looks at it."""

from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator, model_validator

from shared.errors import InputError
from shared.settings import FilePath
from shared.toml_files import read_toml, validated
from simulators.specs import Camera, Landscape, Lidar, Platform

BUILT_IN = ("motorway", "jam", "rural", "junction", "disaster")
FOLDER = Path(__file__).parent / "scenarios"


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class TrafficSpec(_Section):
    network: FilePath
    routes: FilePath | None = None
    fcd: FilePath | None = None
    demand: float = Field(default=1.0, ge=0, le=10)
    heavy_share: float = Field(default=0.14, ge=0, le=1)
    start_s: float | None = Field(default=None, ge=0)
    road: str | None = Field(default=None, coerce_numbers_to_str=True)
    drive_on: Literal["right", "left"] | None = None
    parked_per_km: float = Field(default=5.0, ge=0, le=120)
    car_parks: int = Field(default=1, ge=0, le=20)

    @field_validator("network", mode="before")
    @classmethod
    def _built_in_by_name(cls, value: Any) -> Any:
        return FOLDER / f"{value}.net.xml.gz" if value in BUILT_IN else value

    @field_validator("network", "routes", "fcd")
    @classmethod
    def _is_a_file(cls, path: Path | None, info: ValidationInfo) -> Path | None:
        if path and not path.is_file():
            others = f", nor is it one of {', '.join(BUILT_IN)}" * (info.field_name == "network")
            raise ValueError(f"there is no file {path}{others}")
        return path

    @model_validator(mode="after")
    def _recorded_traffic_is_what_it_is(self) -> Self:
        if self.fcd and not self.is_as_usual:
            raise ValueError("demand and heavy_share cannot change the traffic of an fcd file")
        return self

    @property
    def built_in(self) -> str | None:
        return self.network.name.partition(".")[0] if self.network.parent == FOLDER else None

    @property
    def is_as_usual(self) -> bool:
        fields = type(self).model_fields
        return all(getattr(self, key) == fields[key].default for key in ("demand", "heavy_share"))


class RoadFile(_Section):
    error_m: float = Field(default=0.0, ge=0, le=100)


class Scenario(_Section):
    name: str = "scenario"
    duration_s: float = Field(default=40.0, gt=0, le=3600)
    start: datetime = datetime(2025, 6, 3, 9, 30, tzinfo=UTC)
    traffic: TrafficSpec
    road_file: RoadFile | None = RoadFile()
    platform: Platform = Platform()
    camera: Camera | None = Camera()
    lidar: Lidar | None = None
    landscape: Landscape = Landscape()

    @field_validator("road_file", "camera", "lidar", mode="before")
    @classmethod
    def _switched(cls, value: Any) -> Any:
        return {} if value is True else None if value is False else value

    @field_validator("start")
    @classmethod
    def _has_gps_time(cls, start: datetime) -> datetime:
        if not 1981 <= start.year <= 2200:
            raise ValueError("expected a time from 1981 to 2200, such as 2025-06-03T09:30:00Z")
        return start

    @model_validator(mode="after")
    def _has_a_sensor(self) -> Self:
        if self.camera is None and self.lidar is None:
            raise ValueError("camera and lidar are both off; switch one on")
        return self

    @property
    def files(self) -> list[Path]:
        traffic = self.traffic
        named = (traffic.network, traffic.routes, traffic.fcd, self.landscape.orthophoto)
        return [path for path in named if path]


def load_scenario(source: str | Path, **changes: Any) -> Scenario:
    """A built-in scenario by its name, or a file.

    `changes` are written as in a file: `load_scenario("jam", camera=False, lidar={"swath_m": 90})`.
    """
    path = FOLDER / f"{source}.toml" if source in BUILT_IN else Path(source)
    if not path.is_file():
        raise InputError(
            f"{source} is no scenario; give a TOML file, or one of {', '.join(BUILT_IN)}"
        )
    values = {"name": path.stem} | read_toml(path)
    if "base" in values:
        if (base := values.pop("base")) not in BUILT_IN:
            raise InputError(f"{path}: base = {base!r}: expected one of {', '.join(BUILT_IN)}")
        values = _merged(read_toml(FOLDER / f"{base}.toml"), values)
    return validated(Scenario, _merged(values, changes), path)


def _merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in changes.items():
        if isinstance(base.get(key), dict) and (value is True or isinstance(value, dict)):
            value = _merged(base[key], {} if value is True else value)
        merged[key] = value
    return merged

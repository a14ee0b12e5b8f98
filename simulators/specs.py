"""What a scenario says of aircraft, sensors and landscape. See docs/simulated-sensors.md."""

from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from shared.settings import FilePath

SHORTEST_BLOCKAGE_M = 3.0  # a shorter one would vanish in its own ragged edge
# A drone is lower and slower than the default aircraft, and its inertial unit is cheaper.
_DRONE = {
    "speed_mps": 12.0,
    "height_m": 120.0,
    "attitude_error_deg": 0.15,
    "boresight_error_deg": 0.12,
}


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Platform(_Section):
    kind: Literal["aircraft", "drone"] = "aircraft"
    course: Literal["along", "against", "across", "hover"] = "along"
    speed_mps: float = Field(default=55.0, ge=1, le=150)
    height_m: float = Field(default=500.0, ge=40, le=5000)
    # The place on the route that is below at half time. None: the route's middle.
    over_m: float | None = Field(default=None, ge=0)
    left_m: float = Field(default=0.0, ge=-2000, le=2000)
    crab_deg: float = Field(default=3.0, ge=-30, le=30)
    turbulence: float = Field(default=1.0, ge=0, le=4)
    position_error_m: float = Field(default=0.3, ge=0, le=20)
    attitude_error_deg: float = Field(default=0.03, ge=0, le=3)
    boresight_error_deg: float = Field(default=0.03, ge=0, le=3)

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_its_kind(cls, values: Any) -> Any:
        is_drone = isinstance(values, dict) and values.get("kind") == "drone"
        return _DRONE | values if is_drone else values


class Camera(_Section):
    product: Literal["raw", "ortho"] = "raw"
    rate_hz: float = Field(default=2.0, ge=0.05, le=60)
    gsd_m: float = Field(default=0.2, ge=0.02, le=0.5)
    width_px: int = Field(default=1600, ge=64, le=6000)
    height_px: int = Field(default=1000, ge=64, le=4000)
    width_lies: Literal["along", "across"] = "along"
    distortion: float = Field(default=0.02, ge=-0.1, le=0.1)
    blur_px: float = Field(default=0.6, ge=0, le=5)
    noise: float = Field(default=2.0, ge=0, le=30)
    jpeg_quality: int = Field(default=88, ge=10, le=100)
    georeference_error_m: float = Field(default=0.0, ge=0, le=50)

    @model_validator(mode="after")
    def _only_orthoimages_have_a_georeference(self) -> Self:
        if self.georeference_error_m and self.product != "ortho":
            raise ValueError('georeference_error_m needs product = "ortho"')
        return self


class Lidar(_Section):
    product: Literal["packets", "points"] = "packets"
    pattern: Literal["zigzag", "conical", "spinning"] = "zigzag"
    points_m2: float = Field(default=5.0, ge=0.2, le=500)
    swath_m: float = Field(default=150.0, ge=10, le=1500)
    footprint_m: float = Field(default=0.15, ge=0, le=1)
    range_noise_m: float = Field(default=0.025, ge=0, le=0.5)


class Blockage(_Section):
    """A stretch of the route that cannot be driven."""

    kind: Literal["flood", "debris"]
    from_m: float = Field(ge=0)
    to_m: float

    @model_validator(mode="after")
    def _has_a_length(self) -> Self:
        if self.to_m < self.from_m + SHORTEST_BLOCKAGE_M:
            raise ValueError(f"to_m must be at least {SHORTEST_BLOCKAGE_M:g} m past from_m")
        return self


class Landscape(_Section):
    relief_m: float = Field(default=15.0, ge=0, le=60)
    trees: float = Field(default=1.0, ge=0, le=5)
    houses: float = Field(default=1.0, ge=0, le=10)
    decoys: float = Field(default=1.0, ge=0, le=10)
    overhung_share: float = Field(default=0.05, ge=0, le=1)
    cloud_share: float = Field(default=0.0, ge=0, le=1)
    cloud_shadow_share: float = Field(default=0.1, ge=0, le=1)
    sun_elevation_deg: float = Field(default=48.0, ge=15, le=90)
    sun_azimuth_deg: float = Field(default=150.0, ge=0, le=360)
    orthophoto: FilePath | None = None
    blocked: tuple[Blockage, ...] = ()

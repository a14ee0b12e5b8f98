"""MISB ST 0601, the metadata of surveillance video. `KlvParser` serves a stream too."""

from collections.abc import Iterator, Sequence

import numpy as np

from onboard.sources.video.telemetry import (
    DEGREE_M,
    Fixes,
    Telemetry,
    camera_angles,
    column_of,
    known,
    sound_fixes,
    turn,
)
from shared.arrays import Floats
from shared.errors import InputError

Record = dict[str, float]

KEY_START = bytes.fromhex("060e2b34")
_ST_0601 = bytes.fromhex("020b01 0e01030101000000")  # the rest of a key, without its version
_EG_0104 = bytes.fromhex("020101 0e01010201010000")
_KEY_BYTES = 16
# A longer packet has a damaged length, and waiting for its end would stall a stream.
MAX_PACKET_BYTES = 65_535
# An item that has not changed need only be repeated this often (ST 0107).
MAX_ITEM_AGE_S = 30.0
# Time stamps that stray further from the video's clock are not those of the same recording.
MAX_CLOCK_SPREAD_S = 1.0
# Nearer the vertical, the frame centre does not tell which way the picture is turned.
MIN_BEARING_TILT_DEG = 10.0
# A poor terrain model moves the frame centre by less.
MAX_CENTRE_OFF_DEG = 10.0
_CHECKSUM, _TIME_STAMP = 1, 2
# Tag: name, bytes, and the range that the integer spans. One that is symmetric about 0 is signed.
_ITEMS = {
    5: ("heading", 2, 0, 360),
    6: ("pitch", 2, -20, 20),
    7: ("roll", 2, -50, 50),
    13: ("lat", 4, -90, 90),
    14: ("lon", 4, -180, 180),
    15: ("geoid_m", 2, -900, 19_000),
    16: ("field_of_view", 2, 0, 180),
    18: ("azimuth", 4, 0, 360),
    19: ("elevation", 4, -180, 180),
    20: ("sensor_roll", 4, 0, 360),
    21: ("slant_range_m", 4, 0, 5_000_000),
    23: ("ground_lat", 4, -90, 90),
    24: ("ground_lon", 4, -180, 180),
    25: ("ground_geoid_m", 2, -900, 19_000),
    75: ("ellipsoid_m", 2, -900, 19_000),
    78: ("ground_ellipsoid_m", 2, -900, 19_000),
    90: ("full_pitch", 4, -90, 90),
    91: ("full_roll", 4, -90, 90),
}


class KlvParser:
    """Bytes in, in pieces of any size; records out, each with the items that still hold.

    `clock_s` of a record is Unix time. The other names are those of `_ITEMS`.
    """

    def __init__(self, checked: bool = True) -> None:
        self.damaged = 0
        self.unknown = 0
        self.eg_0104 = 0
        self._checked = checked
        self._rest = b""
        self._items: dict[str, tuple[float, float]] = {}

    def step(self, data: bytes) -> list[Record]:
        records: list[Record] = []
        data, at = self._rest + data, 0
        while (start := data.find(KEY_START, at)) >= 0:
            length, body = _length(data, start + _KEY_BYTES)
            kind = data[start + 4 : start + 7] + data[start + 8 : start + _KEY_BYTES]
            end = body + length
            # A packet that the next one begins in has lost bytes.
            cut = data.find(data[start : start + _KEY_BYTES], start + 1, end) >= 0
            if length <= MAX_PACKET_BYTES and end > len(data) and not cut:
                self._rest = data[start:]
                return records
            at = start + 1
            if cut or length > MAX_PACKET_BYTES:
                self.damaged += 1
            elif kind != _ST_0601:
                self.eg_0104 += kind == _EG_0104
                self.unknown += 1
                at = end if _ST_0601[3:] not in data[body:end] else at
            elif (record := self._record(data[start:end], body - start)) is None:
                self.damaged += 1
            else:
                records.append(record)
                at = end
        self._rest = data[max(at, len(data) - len(KEY_START) + 1) :]
        return records

    def _record(self, packet: bytes, body: int) -> Record | None:
        items = dict(_items(packet, body))
        summed = (sum(packet[:-2:2]) * 256 + sum(packet[1:-2:2])) % 65_536
        if len(items.get(_CHECKSUM, b"")) != 2 or len(items.get(_TIME_STAMP, b"")) != 8:
            return None
        if self._checked and items[_CHECKSUM] != summed.to_bytes(2):
            return None
        clock_s = int.from_bytes(items[_TIME_STAMP]) / 1e6
        for tag in items.keys() & _ITEMS.keys():
            self._items[_ITEMS[tag][0]] = clock_s, _value(items[tag], *_ITEMS[tag][1:])
        return {"clock_s": clock_s} | {
            name: value
            for name, (since_s, value) in self._items.items()
            if abs(clock_s - since_s) <= MAX_ITEM_AGE_S
        }


def _length(data: bytes, at: int) -> tuple[int, int]:
    """A BER length, and where the value begins: beyond the data if the length is not whole."""
    first = data[at] if at < len(data) else 0
    if first < 0x80:
        return first, at + 1
    end = at + 1 + first - 0x80
    return int.from_bytes(data[at + 1 : end]), end


def _items(packet: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    while at < len(packet):
        tag = 0
        while packet[at] & 0x80 and at + 1 < len(packet):
            tag, at = (tag | packet[at] & 0x7F) << 7, at + 1
        length, body = _length(packet, at + 1)
        yield tag | packet[at], packet[body : body + length]
        at = body + length


def _value(data: bytes, size: int, low: float, high: float) -> float:
    if len(data) != size:
        return np.nan
    if low != -high:
        return float(low + (high - low) * int.from_bytes(data) / (256**size - 1))
    number, largest = int.from_bytes(data, signed=True), 256**size // 2 - 1
    return high * number / largest if number >= -largest else np.nan  # the least marks an error


def fix_columns(records: Sequence[Record]) -> tuple[dict[str, Floats], bool]:
    """Columns of `Fixes` but for the time, and whether heights are above the ellipsoid."""
    item = {name: column_of(records, name) for name, *_ in _ITEMS.values()}
    pitch, roll = (
        np.where(np.isnan(item[f"full_{name}"]), item[name], item[f"full_{name}"])
        for name in ("pitch", "roll")
    )
    sensor = turn(item["azimuth"], item["elevation"], item["sensor_roll"])
    angles = camera_angles(turn(item["heading"], pitch, roll) * sensor)
    for column in angles.values():
        column[np.isnan(item["heading"] + item["azimuth"] + item["elevation"])] = np.nan
    ellipsoid = known(item["ellipsoid_m"]) and (
        known(item["ground_ellipsoid_m"]) or not known(item["geoid_m"])
    )
    datum = "ellipsoid" if ellipsoid else "geoid"
    altitude_m, ground_m = item[f"{datum}_m"], item[f"ground_{datum}_m"]
    if not known(angles["yaw_deg"]):
        angles = _towards_centre(item, altitude_m - ground_m)
    if not known(ground_m):
        down = np.cos(np.radians(angles["roll_deg"])) * np.cos(np.radians(angles["pitch_deg"]))
        range_m = np.where(item["slant_range_m"] > 0, item["slant_range_m"], np.nan)
        ground_m = altitude_m - range_m * down
    view_rad = np.radians(np.where(item["field_of_view"] > 0, item["field_of_view"], np.nan))
    columns = {name: item[name] for name in ("lon", "lat", "ground_lon", "ground_lat")}
    columns |= {"altitude_m": altitude_m, "ground_m": ground_m}
    return columns | angles | {"focal_widths": 0.5 / np.tan(view_rad / 2)}, ellipsoid


def _towards_centre(item: dict[str, Floats], above_m: Floats) -> dict[str, Floats]:
    """The angles of a level camera that looks at the frame centre."""
    east = ((item["ground_lon"] - item["lon"] + 180) % 360 - 180) * np.cos(np.radians(item["lat"]))
    way_m = (item["ground_lat"] - item["lat"] + 1j * east) * DEGREE_M
    pitch_deg = np.degrees(np.arctan2(abs(way_m), above_m))
    yaw_deg = np.where(pitch_deg >= MIN_BEARING_TILT_DEG, np.angle(way_m, deg=True), np.nan)
    return {"roll_deg": yaw_deg * 0, "pitch_deg": pitch_deg + yaw_deg * 0, "yaw_deg": yaw_deg}


def _centre_off_deg(fixes: Fixes) -> float:
    """Encoders differ on the signs of the angles, and this shows it."""
    aim = _towards_centre(vars(fixes), fixes.altitude_m - fixes.ground_m)
    both = np.isfinite(aim["yaw_deg"] + fixes.yaw_deg)
    if not both.any():
        return 0.0
    one, other = (
        turn(angles["yaw_deg"], angles["pitch_deg"], angles["roll_deg"]).apply([0, 0, 1])[both]
        for angles in (aim, vars(fixes))
    )
    return float(np.degrees(np.arccos(np.clip(np.median((one * other).sum(axis=1)), -1, 1))))


def read_klv(name: str, pieces: Sequence[tuple[float, bytes]]) -> Telemetry:
    """Each piece comes with its time in the video, or NaN."""
    warnings = []
    for checked in (True, False):
        parser = KlvParser(checked)
        timed = [(time_s, record) for time_s, data in pieces for record in parser.step(data)]
        if timed:
            break
    if not timed:
        raise InputError(
            f"{name} has metadata of the older standard MISB EG 0104, which is not read; "
            "only ST 0601 is"
            if parser.eg_0104
            else f"{name} has no whole MISB ST 0601 packet ({parser.damaged} are damaged, "
            f"{parser.unknown} of another kind)"
        )
    if not checked:
        warnings.append(
            f"no KLV packet of {name} has the right checksum, so the encoder is taken to be at "
            "fault and they are used unchecked"
        )
    if parser.damaged or parser.unknown:
        warnings.append(
            f"KLV packets of {name} were skipped: {parser.damaged} damaged, "
            f"{parser.unknown} of another kind than ST 0601"
        )
    records = [record for _, record in timed]
    clock_s, video_s = column_of(records, "clock_s"), np.array([time_s for time_s, _ in timed])
    starts_s = (clock_s - video_s)[np.isfinite(video_s)]
    start_s = float(np.median(starts_s) if len(starts_s) else clock_s.min())
    agree = not len(starts_s) or np.percentile(abs(starts_s - start_s), 75) < MAX_CLOCK_SPREAD_S
    columns, ellipsoid = fix_columns(records)
    columns["time_s"] = clock_s - start_s if agree else video_s
    fixes = sound_fixes(name, columns, warnings)
    if (off_deg := _centre_off_deg(fixes)) > MAX_CENTRE_OFF_DEG:
        warnings.append(
            f"the frame centre of {name} lies {off_deg:.0f} degrees from where its angles point; "
            "the angles are used, so the frames may be misplaced"
        )
    return Telemetry(
        name,
        "MISB ST 0601",
        fixes,
        round(start_s * 1e6) * 1000 if 0 < start_s < 2**32 else None,
        utc=True,
        datum="ellipsoid" if ellipsoid else "geoid",
        warnings=tuple(warnings),
    )

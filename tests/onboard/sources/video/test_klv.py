import numpy as np
import pytest

from onboard.camera.suitability import ground_in_frames
from onboard.sources.video import open_video, read_telemetry
from onboard.sources.video.klv import KlvParser, fix_columns
from shared.coordinates import WGS84, transform
from shared.errors import InputError
from shared.messages import FlightStart
from shared.timescale import to_iso
from tests.onboard.sources.video.filming import EAST_M, LAT, LON, film, frames, view

KEY = bytes.fromhex("060e2b34020b01010e01030101000000")
OTHER = bytes.fromhex("060e2b34020b01010e01030302000000") + b"\x03abc"
START_S = 1_715_938_200


def unsigned(value, low, high, size):
    return round((value - low) / (high - low) * (256**size - 1)).to_bytes(size)


def signed(value, high, size):
    return round(value / high * (256**size // 2 - 1)).to_bytes(size, signed=True)


# It flies north 300 m above the ground, and looks to the right, 30 degrees from the vertical.
ITEMS = {
    5: unsigned(0, 0, 360, 2),
    6: signed(0, 20, 2),
    7: signed(0, 50, 2),
    13: signed(LAT, 90, 4),
    14: signed(LON, 180, 4),
    15: unsigned(800, -900, 19_000, 2),
    16: unsigned(10, 0, 180, 2),
    18: unsigned(90, 0, 360, 4),
    19: signed(-60, 180, 4),
    23: signed(LAT, 90, 4),
    24: signed(LON + 173.2 / EAST_M, 180, 4),
    25: unsigned(500, -900, 19_000, 2),
}


def packet(time_s=0.0, items=ITEMS):
    items = {2: round((START_S + time_s) * 1e6).to_bytes(8)} | items
    body = b"".join(bytes([tag, len(value)]) + value for tag, value in items.items())
    body += b"\x81\x0d\x01x"  # tag 141, which takes two bytes
    data = KEY + bytes([0x81, len(body) + 4]) + body + b"\x01\x02"
    words = np.frombuffer(data + b"\0" * (len(data) % 2), ">u2")
    return data + (int(words.sum()) % 65_536).to_bytes(2)


def without(*tags):
    return {tag: value for tag, value in ITEMS.items() if tag not in tags}


@pytest.mark.parametrize("size", [1, 7, 1000])
def test_parser_skips_and_counts_what_it_cannot_use_in_pieces_of_any_size(size):
    flipped = packet(1)[:40] + b"\xff" + packet(1)[41:]
    data = b"noise" + packet(0) + OTHER + flipped + packet(2)[:50] + packet(3) + packet(4)
    parser = KlvParser()
    records = [r for at in range(0, len(data), size) for r in parser.step(data[at : at + size])]
    assert [record["clock_s"] - START_S for record in records] == [0, 3, 4]
    assert (parser.damaged, parser.unknown) == (2, 1)


def test_item_that_is_left_out_holds_for_thirty_seconds():
    records = KlvParser().step(packet() + packet(20, without(16)) + packet(40, without(16)))
    assert ["field_of_view" in record for record in records] == [True, True, False]


def test_sensor_angles_are_relative_to_the_banked_aircraft():
    columns, _ = fix_columns(KlvParser().step(packet(0, ITEMS | {7: signed(10, 50, 2)})))
    assert (columns["pitch_deg"][0], columns["yaw_deg"][0]) == pytest.approx((20, 90), abs=0.01)


@pytest.mark.parametrize(
    "items", [ITEMS, without(18, 19), without(25) | {21: unsigned(346.4, 0, 5e6, 4)}]
)
def test_frames_of_a_transport_stream_land_on_the_frame_centre(tmp_path, items):
    klv = [packet(n / 5, items) for n in range(10)]
    source = open_video([film(tmp_path / "a.ts", [view()] * 10, klv=klv)])
    seen = next(ground_in_frames("a", [FlightStart(terrain=source.terrain), *source]))
    centre_m = transform(np.array([[LON + 173.2 / EAST_M, LAT]]), WGS84, seen.crs)[0]
    assert seen.area.centroid.coords[0] == pytest.approx(centre_m, abs=2.5)
    assert seen.area.area == pytest.approx(60.6 * 39.4, rel=0.03)
    assert frames(source)[0].time_ns == pytest.approx(START_S * 10**9, abs=10**6)
    assert source.warnings == []


def test_angles_that_contradict_the_frame_centre_are_warned_of(tmp_path):
    (tmp_path / "a.klv").write_bytes(packet(0, ITEMS | {18: unsigned(270, 0, 360, 4)}))
    assert "lies 60 degrees from" in read_telemetry(tmp_path / "a.klv").warnings[0]


@pytest.mark.parametrize("name", ["DynamicConstant", "DynamicOnly"])
def test_example_packets_give_the_values_of_the_standard(real_data, name):
    telemetry = read_telemetry(real_data / f"telemetry/klv/{name}MISMMSPacketData.bin")
    fixes = telemetry.fixes
    assert (fixes.lat[0], fixes.lon[0]) == pytest.approx((60.176823, 128.426759), abs=1e-6)
    assert (fixes.altitude_m[0], fixes.ground_m[0]) == pytest.approx((14190.72, 3216.04), abs=0.01)
    assert to_iso(telemetry.start_ns) == "2009-01-12T22:08:22.000Z"
    assert any("checksum" in text for text in telemetry.warnings) == (name == "DynamicConstant")


def test_asynchronous_klv_is_tied_to_the_frames_by_its_place(real_data):
    fixes = read_telemetry(real_data / "telemetry/klv/h264_klv.ts").fixes
    assert fixes.time_s == pytest.approx(np.arange(30) / 30, abs=0.001)


@pytest.mark.parametrize("name", ["aphill_short.ts", "aphill_klv_10s.ts"])
def test_older_standard_is_refused_by_name(real_data, name):
    with pytest.raises(InputError, match="EG 0104"):
        open_video([real_data / "telemetry/klv" / name])

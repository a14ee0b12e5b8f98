import numpy as np
import pytest

from onboard.sources.video import is_telemetry, read_telemetry
from shared.errors import InputError
from shared.timescale import to_iso
from tests.onboard.sources.video.filming import EAST_M, LAT, LON, fix, subtitles


@pytest.mark.parametrize(
    ("name", "count", "lon", "lat", "height_m", "focal_mm", "clock"),
    [
        ("MAVIC3.srt", 150, -3.1607, 3.62901, -2.4, 24, "2021-12-25T12:27:52"),
        ("air2s.srt", 17, 2.447856, 41.638424, np.nan, 24, "2022-08-07T13:40:40"),
        ("broken_incomplete2.SRT", 4, -57.609695, -34.65625, np.nan, 28, "2020-08-12T08:55:21"),
        ("matrice_300.srt", 150, -5.8983, 36.8283, 0.3, np.nan, "2022-06-21T16:06:17"),
        ("mavic_air2.srt", 25, 2.375862, 41.634384, np.nan, 24, "2022-05-01T15:01:58"),
        ("mavic_mini.SRT", 117, -121.5321, 48.2908, 200.7, np.nan, None),
        ("mavic_pro.SRT", 150, 149.2388, -20.0396, 1.9, np.nan, "2017-08-05T14:11:50"),
        ("p4_rtk.SRT", 55, -58.638045, -34.024222, 85.8, np.nan, None),
        ("p4p_sample.SRT", 5, 8.4227, 47.6829, 45.6, np.nan, None),
    ],
)
def test_each_dialect_gives_its_track(real_data, name, count, lon, lat, height_m, focal_mm, clock):
    telemetry = read_telemetry(real_data / "telemetry/dji_srt" / name)
    fixes = telemetry.fixes
    first = fixes.lon[0], fixes.lat[0], fixes.above_takeoff_m[0], fixes.focal_widths[0] * 34.6
    assert first == pytest.approx((lon, lat, height_m, focal_mm), abs=1e-7, nan_ok=True)
    assert len(fixes) == count
    assert (telemetry.start_ns and to_iso(telemetry.start_ns)[:19]) == clock


def test_phantom_rtk_gives_the_gimbal_and_not_the_airframe(real_data):
    fixes = read_telemetry(real_data / "telemetry/dji_srt/p4_rtk.SRT").fixes
    assert (fixes.pitch_deg[0], fixes.yaw_deg[0]) == pytest.approx((65.6, 110.4))


def test_mavic_air_is_said_to_have_no_position(real_data):
    with pytest.raises(InputError, match="no GPS position"):
        read_telemetry(real_data / "telemetry/dji_srt/mavic_air.SRT")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252", "gbk"])
def test_encoding_line_ends_feet_and_new_tags_do_not_matter(tmp_path, encoding):
    text = "NEW 7, GPS (11.5, 48.1, 19), H 100.0ft, H.S 3.0ft/s, G.PRY (-90.0°, 0.0°, 12.0°)"
    path = subtitles(tmp_path / "a.txt", [text] * 2)
    path.write_bytes(path.read_text("utf-8").replace("\n", "\r\n").encode(encoding))
    fixes = read_telemetry(path).fixes
    assert is_telemetry(path)
    assert (fixes.lat[1], fixes.above_takeoff_m[1], fixes.yaw_deg[1]) == pytest.approx(
        (LAT, 30.48, 12)
    )


def test_number_that_the_end_of_the_file_cuts_is_not_used(tmp_path):
    path = subtitles(tmp_path / "a.srt", [fix(3, rest="")] * 3)
    path.write_text(path.read_text().rstrip()[:-3])
    assert len(read_telemetry(path).fixes) == 2


def test_digital_zoom_lengthens_the_lens(tmp_path):
    text = fix(rest="[focal_len : 240] [dzoom_ratio: 20000, delta:0]")
    fixes = read_telemetry(subtitles(tmp_path / "a.srt", [text])).fixes
    assert fixes.focal_widths[0] * 34.6 == pytest.approx(48)


def test_null_and_jumping_fixes_are_rejected_and_counted(tmp_path):
    texts = [fix(2 * n) for n in range(30)]
    texts[0] = texts[11] = texts[12] = fix(900)
    texts[20] = "[latitude: 0.000000] [longitude: 0.000000]"
    telemetry = read_telemetry(subtitles(tmp_path / "a.srt", texts))
    fixes = telemetry.fixes
    assert (fixes.lon - LON) * EAST_M == pytest.approx(10 * fixes.time_s, abs=0.1)
    assert "1 that were null or incomplete, 3 that jumped" in telemetry.warnings[0]


def test_zero_fixes_is_an_error(tmp_path):
    with pytest.raises(InputError, match="no GPS fix"):
        read_telemetry(subtitles(tmp_path / "a.srt", ["GPS(0.0000,0.0000,0) BAROMETER:80"] * 3))

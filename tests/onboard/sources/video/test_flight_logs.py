import re

import pytest

from onboard.sources.video import open_video, read_telemetry
from shared.errors import InputError
from shared.timescale import to_iso
from tests.onboard.sources.video.filming import (
    EAST_M,
    GSD_M,
    LON,
    film,
    fix,
    frames,
    gsd_of,
    numbered,
    poses,
    subtitles,
    warned,
)

HEADER = (
    "time(millisecond),datetime(utc),latitude,longitude,height_above_takeoff(feet),isVideo,"
    "gimbal_heading(degrees),gimbal_pitch(degrees)"
)


def log(path, *recordings_s):
    """Fifty seconds at 1 m/s, so that metres east are seconds into the log."""
    rows = [
        f"{n * 500},2024-05-17 09:30:{n // 2:02},48.1,{LON + n / 2 / EAST_M:.8f},328.084,"
        f"{int(any(start <= n / 2 <= end for start, end in recordings_s))},75,-90"
        for n in range(100)
    ]
    path.write_text("\n".join([HEADER, *rows]))
    return path


def start_s(source):
    return (poses(source, "lon")[0] - LON) * EAST_M


@pytest.fixture
def video(tmp_path):
    return film(tmp_path / "a.mp4", numbered(20))


def test_video_begins_with_the_recording_of_its_length(tmp_path, video):
    source = open_video([video, log(tmp_path / "log.csv", (2, 14), (21, 25))], gsd_m=0.1)
    assert start_s(source) == pytest.approx(21, abs=0.05)
    assert to_iso(frames(source)[0].time_ns) == "2024-05-17T09:30:21.000Z"
    assert poses(source, "height_m")[0] == pytest.approx(100)


@pytest.mark.parametrize("recordings_s", [[], [(5, 9), (30, 34)], [(10, 45)]])
def test_clock_in_another_zone_finds_the_start(tmp_path, recordings_s):
    video = film(tmp_path / "a.mp4", numbered(20), created="2024-05-17T15:00:30Z")
    source = open_video([video, log(tmp_path / "log.csv", *recordings_s)], gsd_m=0.1)
    assert start_s(source) == pytest.approx(30, abs=0.05)


def test_start_that_nothing_settles_is_an_error(tmp_path, video):
    with pytest.raises(InputError, match=r"cannot tell where .*a\.mp4 \(4 s\) begins.*4 s, 4 s"):
        open_video([video, log(tmp_path / "log.csv", (5, 9), (30, 34))])


def test_log_gives_the_gimbal_and_subtitles_the_lens(tmp_path, video):
    subtitles(tmp_path / "a.srt", [fix()] * 20)
    log(tmp_path / "A.CSV", (21, 25))
    source = open_video([video])
    assert (gsd_of(source), poses(source, "yaw_deg")[0]) == pytest.approx((GSD_M * 480 / 64, 75))


def test_log_from_a_spreadsheet_reads_the_same(tmp_path):
    clean = log(tmp_path / "a.csv", (2, 14))
    text = clean.read_text().replace(",", ";").replace(".", ",").replace("2024-05-17", "17.05.2024")
    text = re.sub(r"(?m)^(\d+)(\d{3});", r"\1.\2;", text)
    (tmp_path / "b.csv").write_text(f"Flight 7\n\n{text.upper()}", "utf-16")
    one, other = read_telemetry(clean), read_telemetry(tmp_path / "b.csv")
    assert (one.start_ns, one.recordings_s) == (other.start_ns, other.recordings_s)
    assert list(one.fixes.lon) == list(other.fixes.lon)


def test_rows_that_share_a_second_are_spread_over_it(tmp_path):
    path = log(tmp_path / "a.csv")
    path.write_text(path.read_text().replace("time(millisecond)", "other"))
    assert read_telemetry(path).fixes.time_s[:4] == pytest.approx([0, 0.5, 1, 1.5])


def test_log_without_times_is_refused_if_the_drone_moves(tmp_path, video):
    path = log(tmp_path / "log.csv")
    path.write_text(path.read_text().replace("time", "other"))
    with pytest.raises(InputError, match="has no time column"):
        open_video([video, path])


def test_cell_that_is_no_number_is_named(tmp_path):
    path = log(tmp_path / "a.csv")
    path.write_text(path.read_text().replace("328.084", "high", 1))
    with pytest.raises(InputError, match="line 2: 'high'"):
        read_telemetry(path)


def test_real_log_in_feet_serves_without_times_as_the_drone_hovers(real_data, video):
    source = open_video([video, real_data / "telemetry/csv/filtered_rotunda.csv"], gsd_m=0.1)
    last = [poses(source, name)[-1] for name in ("lat", "lon", "height_m", "yaw_deg")]
    assert last == pytest.approx([40.273247, -7.499214, 80.7, -51.8], abs=1e-4)
    assert warned(source, "has no times") == 1


def test_real_log_made_from_subtitles_needs_no_option(real_data, video):
    source = open_video([video, real_data / "telemetry/csv/geotrax_U_video_cut.csv"])
    assert gsd_of(source) == pytest.approx(1.46 * GSD_M * 480 / 64)
    assert to_iso(frames(source)[0].time_ns) == "2022-10-07T17:52:13.500Z"

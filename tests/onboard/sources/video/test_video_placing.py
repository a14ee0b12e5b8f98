import av
import numpy as np
import pytest

from onboard.sources.video import open_video
from shared.errors import InputError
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
    view,
    warned,
)


def hovering(folder, rest, count=3, name="a.SRT"):
    subtitles(folder / name, [fix(rest=rest)] * count)
    return [film(folder / "a.mp4", [view()] * 3)]


def travelling(folder, headings_deg, *rest, **camera):
    """It waits for two seconds, and then flies east at 15 m/s."""
    east_m = np.maximum(np.arange(len(headings_deg)) - 10, 0) * 3.0
    subtitles(folder / "a.srt", [fix(east, 0, *rest) for east in east_m])
    pictures = [view(east, 0, to, **camera) for east, to in zip(east_m, headings_deg, strict=True)]
    return [film(folder / "a.mp4", pictures)]


def test_hovering_drone_states_each_assumption_once(tmp_path):
    source = open_video(hovering(tmp_path, "[rel_alt: 100] [focal_len : 240]", name="A.Srt"))
    assert gsd_of(source) == pytest.approx(GSD_M)
    assert source.speed_sd_share > 0.05
    for words in ("straight down", "35 mm equivalent", "level with the take-off", "to be north"):
        assert warned(source, words) == 1


def test_heading_comes_from_image_motion_also_while_the_drone_turns(tmp_path):
    headings_deg = 140 + 4.0 * np.clip(np.arange(30) - 3, 0, 15)
    source = open_video(travelling(tmp_path, headings_deg))
    assert poses(source, "yaw_deg") % 360 == pytest.approx(headings_deg, abs=1.5)
    assert gsd_of(source) == pytest.approx(GSD_M)


@pytest.mark.parametrize(
    "rest", ["[rel_alt: 100] [focal_len: 24.00]", "BAROMETER:100.0M", "[altitude: 612.3]"]
)
def test_travel_gives_the_scale_where_it_is_wrong_or_missing(tmp_path, rest):
    source = open_video(travelling(tmp_path, [30] * 30, rest, gsd_m=0.8 * GSD_M))
    assert gsd_of(source) == pytest.approx(0.8 * GSD_M, rel=0.02)
    assert warned(source, "m of GPS track") == 1
    assert 0.01 < source.speed_sd_share < 0.03


def test_gsd_is_obeyed_but_contradicted(tmp_path):
    source = open_video(travelling(tmp_path, [30] * 30), gsd_m=0.2)
    assert gsd_of(source) == pytest.approx(0.2)
    assert warned(source, "as --gsd does") == 1


def test_camera_that_is_tilted_without_saying_so_is_found_out(tmp_path):
    source = open_video(travelling(tmp_path, [90] * 30, tilt_deg=25))
    frames(source)
    assert warned(source, "does not look straight down") == 1


@pytest.mark.parametrize(
    ("rest", "words"),
    [
        ("H 100.0m", "no focal length.*--camera"),
        ("[altitude: 612] [focal_len: 240]", "no height above the ground.*--gsd"),
        ("[rel_alt: -2.4] [focal_len: 240]", "at most -2.4 m above the take-off.*--gsd"),
    ],
)
def test_hovering_without_a_scale_asks_for_one_option(tmp_path, rest, words):
    with pytest.raises(InputError, match=words):
        open_video(hovering(tmp_path, rest))
    assert gsd_of(open_video([tmp_path / "a.mp4"], gsd_m=0.07)) == pytest.approx(0.07)


def test_camera_file_gives_the_lens(tmp_path):
    (tmp_path / "lens.toml").write_text("focal_px = 500\nsize_px = [480, 270]\nk1 = -0.1\n")
    source = open_video(hovering(tmp_path, "H 100.0m"), camera=tmp_path / "lens.toml")
    assert gsd_of(source) == pytest.approx(0.2)
    assert frames(source)[0].lens.distortion[0] == -0.1


@pytest.mark.parametrize(
    ("gimbal", "angles_deg"), [((70, -60, 0), (0, 30, 70)), ((-110, -90, 180), (0, 0, 70))]
)
def test_gimbal_angles_become_those_of_a_camera_that_looks_down(tmp_path, gimbal, angles_deg):
    rest = "[rel_alt: 80] [focal_len: 24.0] [gb_yaw: {} gb_pitch: {} gb_roll: {}]".format(*gimbal)
    source = open_video(hovering(tmp_path, rest))
    found = [poses(source, f"{angle}_deg")[0] for angle in ("roll", "pitch", "yaw")]
    assert found == pytest.approx(angles_deg, abs=1e-6)


def test_fixes_that_repeat_over_many_frames_are_no_steps(tmp_path):
    subtitles(tmp_path / "a.srt", [fix(10.0 * (n // 5)) for n in range(25)])
    source = open_video([film(tmp_path / "a.mp4", numbered(25))])
    assert (poses(source, "lon") - LON) * EAST_M == pytest.approx(2 * np.arange(25), abs=0.2)


def test_fixes_rounded_to_four_decimals_give_an_even_speed(tmp_path):
    texts = [f"GPS ({LON + 4 * n / EAST_M:.4f}, 48.1000, 17), H 90.0m" for n in range(30)]
    subtitles(tmp_path / "a.srt", texts, rate=1)
    source = open_video([film(tmp_path / "a.mp4", numbered(30), rate=1)], gsd_m=0.5)
    # The fixes themselves move by 0 or 7.4 m a second.
    assert np.diff(poses(source, "lon")) * EAST_M == pytest.approx(4, abs=1.2)


def test_frames_on_the_ground_or_without_a_fix_are_skipped_and_counted(tmp_path):
    texts = [fix(rest=f"[rel_alt: {4 * n}] [focal_len: 240]") for n in range(10)]
    subtitles(tmp_path / "a.srt", texts)
    source = open_video([film(tmp_path / "a.mp4", numbered(20))])
    assert (len(frames(source)), len(frames(source)), source.skipped) == (13, 13, 7)
    assert warned(source, "above the take-off are skipped") == warned(source, "has no fix") == 1


def test_video_that_ends_before_the_climb_is_refused(tmp_path):
    texts = [fix(rest=f"[rel_alt: {n}] [focal_len: 240]") for n in range(15)]
    subtitles(tmp_path / "a.srt", texts)
    with pytest.raises(InputError, match="10 m or more above the take-off"):
        list(open_video([film(tmp_path / "a.mp4", numbered(5))]))


def test_subtitles_without_a_position_leave_plain_frames(tmp_path):
    subtitles(tmp_path / "a.srt", ["[iso : 100]"] * 3)
    path = film(tmp_path / "a.mp4", numbered(3))
    with pytest.raises(InputError, match=r"a\.srt has no GPS position.*--gsd"):
        open_video([path])
    source = open_video([path, (tmp_path / "a.srt").rename(tmp_path / "b.srt")], gsd_m=0.1)
    assert [frame.gsd_m for frame in source] == [0.1] * 3
    assert warned(source, "not placed on the map") == 1


def test_subtitles_within_the_file_are_read(tmp_path):
    texts = subtitles(tmp_path / "b.srt", [fix(n) for n in range(5)])
    with (
        av.open(str(film(tmp_path / "b.mp4", numbered(5)))) as video,
        av.open(str(texts)) as cues,
        av.open(str(tmp_path / "a.mkv"), "w") as both,
    ):
        streams = [both.add_stream_from_template(part.streams[0]) for part in (video, cues)]
        for part, stream in zip((video, cues), streams, strict=True):
            for packet in filter(lambda packet: packet.size, part.demux()):
                packet.stream = stream
                both.mux(packet)
    east_m = (poses(open_video([tmp_path / "a.mkv"]), "lon") - LON) * EAST_M
    assert east_m == pytest.approx(range(5), abs=0.1)

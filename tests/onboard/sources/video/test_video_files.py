import datetime
import struct

import av
import cv2
import numpy as np
import pytest

from onboard.sources.video import is_video, open_video
from shared.errors import InputError
from shared.timescale import to_iso
from tests.onboard.sources.video.filming import (
    film,
    fix,
    frames,
    numbered,
    subtitles,
    view,
    warned,
)


def picture(frame):
    return cv2.imdecode(frame.image, cv2.IMREAD_GRAYSCALE)


def numbers(source):
    return [np.packbits(picture(frame)[24, 4::8] > 128)[0] for frame in frames(source)]


def seconds(source):
    times_ns = np.array([frame.time_ns for frame in frames(source)])
    return (times_ns - times_ns[0]) / 1e9


@pytest.mark.parametrize("suffix", ["mp4", "mov", "mkv", "ts", "m2ts", "flv"])
def test_video_is_known_by_content_and_thinned_to_five_frames_a_second(tmp_path, suffix):
    path = film(tmp_path / f"a.{suffix}", numbered(30), rate=30, bf="2").rename(tmp_path / "a.dat")
    source = open_video([path], gsd_m=0.1)
    assert numbers(source) == numbers(source) == [0, 6, 12, 18, 24]
    assert seconds(source) == pytest.approx(np.arange(5) / 5, abs=0.001)
    assert not warned(source, "cut short")
    assert frames(source)[1].name == "a.dat@0.200"


def test_fps_chooses_the_rate_and_does_not_change_the_clock(tmp_path):
    source = open_video([film(tmp_path / "a.mp4", numbered(50), rate=25)], gsd_m=0.1, fps=1)
    assert (numbers(source), list(seconds(source)), len(source)) == ([0, 25], [0, 1], 2)


def test_frames_of_a_variable_rate_keep_their_own_times(tmp_path):
    times_s = [0, 0.25, 0.7, 0.9, 1.6, 1.85]
    path = film(tmp_path / "a.mp4", numbered(6), times_s, bf="2")
    assert seconds(open_video([path], gsd_m=0.1)) == pytest.approx(times_s)


def test_bare_stream_needs_fps(tmp_path):
    path = film(tmp_path / "a.h264", numbered(20))
    with pytest.raises(InputError, match="give its frame rate with --fps"):
        open_video([path], gsd_m=0.1)
    source = open_video([path], gsd_m=0.1, fps=20)
    assert numbers(source) == [0, 4, 8, 12, 16]
    assert seconds(source)[-1] == pytest.approx(0.8)


def test_rotation_tag_is_obeyed(tmp_path):
    image = np.zeros((48, 64), np.uint8)
    image[:16, :16] = 255
    data = film(tmp_path / "a.mp4", [image] * 2).read_bytes()
    matrix = data.index(b"tkhd") + 44
    clockwise = struct.pack(">9i", 0, 1 << 16, 0, -1 << 16, 0, 0, 0, 0, 1 << 30)
    (tmp_path / "a.mp4").write_bytes(data[:matrix] + clockwise + data[matrix + 36 :])
    shown = picture(frames(open_video([tmp_path / "a.mp4"], gsd_m=0.1))[0])
    assert shown.shape == (64, 48)
    assert shown[:12, -12:].min() > 200


@pytest.mark.parametrize("suffix", ["mp4", "ts"])
def test_no_smeared_frame_comes_out_of_a_damaged_video(tmp_path, suffix):
    pictures = [view(east_m=3 * n) for n in range(20)]
    path = film(tmp_path / f"a.{suffix}", pictures, g="5")
    with av.open(str(path)) as container:
        packet = list(container.demux())[7]
    data = bytearray(path.read_bytes())
    data[packet.pos + 188 : packet.pos + 564] = bytes(376)
    path.write_bytes(data)
    source = open_video([path], gsd_m=0.1)
    kept = np.round(seconds(source) * 5).astype(int)
    assert 12 <= len(kept) < 20
    for number, frame in zip(kept, frames(source), strict=True):
        assert cv2.absdiff(picture(frame), pictures[number]).max() < 45
    assert warned(source, "is damaged") == 1


def test_video_that_is_cut_short_is_read_as_far_as_it_goes(tmp_path):
    pictures = [view(east_m=3 * n) for n in range(20)]
    path = film(tmp_path / "a.mp4", pictures, options={"movflags": "faststart"}, g="1")
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    source = open_video([path], gsd_m=0.1)
    assert 8 <= len(frames(source)) <= 11
    assert warned(source, "cut short") == 1


def test_video_without_its_index_is_refused(tmp_path):
    path = film(tmp_path / "a.mp4", numbered(20))
    path.write_bytes(path.read_bytes().split(b"moov")[0])
    with pytest.raises(InputError, match="index is missing"):
        open_video([path], gsd_m=0.1)


@pytest.mark.parametrize(
    "data",
    [b"", b"G" * 2000, b"II*\0\x08" + b"G" * 2000, b"\0\0\0\x18ftypheic", b"\xff\xd8\xff\xe0"],
)
def test_other_files_are_no_videos(tmp_path, data):
    (tmp_path / "a.mp4").write_bytes(data)
    assert not is_video(tmp_path / "a.mp4")


def test_video_without_telemetry_asks_for_gsd(tmp_path):
    with pytest.raises(InputError, match=r"a\.mp4 has no telemetry.*--gsd"):
        open_video([film(tmp_path / "a.mp4", numbered(2))])


def test_files_without_a_clock_follow_each_other_by_name_from_the_date(tmp_path):
    paths = [film(tmp_path / f"{n}.mp4", numbered(6)[n - 9 :: 3]) for n in (10, 9)]
    source = open_video(paths, gsd_m=0.1, date=datetime.date(2024, 5, 17))
    assert numbers(source) == [0, 3, 1, 4]
    assert to_iso(frames(source)[-1].time_ns) == "2024-05-17T00:00:00.600Z"


def with_clock(folder, name, clock, **more):
    subtitles(folder / f"{name}.srt", [fix()] * 10, clock=clock)
    return film(folder / f"{name}.mp4", numbered(10), **more)


def test_parts_of_a_recording_join_and_a_later_one_keeps_its_time(tmp_path):
    starts = {"c": "09:30:00", "b": "09:30:02.4", "a": "09:31:00"}
    paths = [with_clock(tmp_path, name, f"2024-05-17T{at}") for name, at in starts.items()]
    assert seconds(open_video(paths))[[9, 10, 20]] == pytest.approx([1.8, 2, 60])


def test_videos_of_the_same_time_are_refused_but_a_preview_is_passed_over(tmp_path):
    wide, zoom = (with_clock(tmp_path, name, "2024-05-17T09:30:00") for name in ("w", "z"))
    with pytest.raises(InputError, match="filmed at the same time"):
        open_video([wide, zoom])
    assert len(frames(open_video([wide, zoom.rename(tmp_path / "w.LRF")]))) == 10


@pytest.mark.parametrize(
    ("created", "start", "words"),
    [(None, "11:30", "given as UTC"), ("2024-05-17T09:30:01Z", "09:30", "UTC+2")],
)
def test_local_clock_gets_its_zone_from_the_file_or_a_warning(tmp_path, created, start, words):
    source = open_video([with_clock(tmp_path, "a", "2024-05-17T11:30:00", created=created)])
    assert to_iso(frames(source)[0].time_ns) == f"2024-05-17T{start}:00.000Z"
    assert warned(source, words) == 1

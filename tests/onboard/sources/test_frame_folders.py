import datetime
import math
import os
import subprocess
import sys

import pytest

from onboard.sources.frames import open_frames
from shared import wire
from shared.errors import InputError
from shared.timescale import UNKNOWN_DATE_NS, to_iso

PLAIN = {"gsd_m": 0.13, "fps": 2, "date": datetime.date(2024, 5, 17)}
MP4 = b"\0\0\0\x18ftypmp42" + bytes(40)


def timeline(source):
    frames = list(source)
    return [(frame.name, (frame.time_ns - frames[0].time_ns) / 1e9) for frame in frames]


def test_frames_carry_the_files_bytes_the_scale_and_the_date(images):
    folder = images("1.jpg", "2.jpg")
    source = open_frames([folder], **PLAIN)
    _, second = source
    assert (len(source), source.name, source.warnings, source.skipped) == (2, folder.name, [], 0)
    assert second.image.tobytes() == (folder / "2.jpg").read_bytes()
    assert (second.gsd_m, second.georeference) == (0.13, None)
    assert to_iso(second.time_ns) == "2024-05-17T00:00:00.500Z"


def test_without_a_date_times_start_at_gps_week_zero_with_a_warning(images):
    source = open_frames([images("1.jpg")], gsd_m=0.13)
    assert next(iter(source)).time_ns == UNKNOWN_DATE_NS
    assert "--date" in source.warnings[0]


def test_numbers_without_leading_zeros_sort_by_value_however_the_files_are_given(images):
    folder = images("f9.jpg", "f10.JPG", "F11.jpg")
    expected = [("f9.jpg", 0), ("f10.JPG", 0.5), ("F11.jpg", 1)]
    assert timeline(open_frames([folder], **PLAIN)) == expected
    assert timeline(open_frames([*sorted(folder.iterdir()), folder], **PLAIN)) == expected


def test_every_format_is_recognised_by_content(images):
    names = ["1.jpg", "2.png", "3.tif", "4.bmp", "5.webp", "6.jp2", "7"]
    assert [frame.name for frame in open_frames([images(*names)], **PLAIN)] == names


def test_stray_files_are_no_frames(images):
    folder = images("1.tif", "2.tif", "thumbs/1.jpg")
    for name in ("1.tif.ovr", "1.tif.msk", "._1.tif", "1.DNG"):
        (folder / name).write_bytes((folder / "1.tif").read_bytes())
    (folder / "labels.csv").write_text("BMW,3\n")
    (folder / "Thumbs.db").write_bytes(b"\xd0\xcf\x11\xe0")
    source = open_frames([folder], **PLAIN)
    assert (timeline(source), source.warnings) == ([("1.tif", 0), ("2.tif", 0.5)], [])


@pytest.mark.parametrize("content", [b"", b"<html>not found</html>", b"II*\0broken"])
def test_a_bad_frame_is_skipped_by_name_and_keeps_its_slot(images, content):
    folder = images("a.tif", "c.tif")
    (folder / "b.tif").write_bytes(content)
    source = open_frames([folder], **PLAIN)
    assert timeline(source) == [("a.tif", 0), ("c.tif", 1)]
    assert (len(source), source.skipped) == (2, 1)
    assert "b.tif" in source.warnings[0]


def test_a_file_that_vanishes_after_opening_is_counted_once(images):
    folder = images("1.jpg", "2.jpg", "3.jpg")
    source = open_frames([folder], **PLAIN)
    (folder / "2.jpg").unlink()
    assert timeline(source) == timeline(source) == [("1.jpg", 0), ("3.jpg", 1)]
    assert (source.skipped, len(source.warnings)) == (1, 1)


@pytest.mark.parametrize(
    ("numbers", "times_s", "warning"),
    [
        ([1, 2, 4, 5], [0, 0.5, 1.5, 2], "1 missing frame"),
        ([0, 15, 30, 60], [0, 0.5, 1, 2], "1 missing frame"),
        (["093058_1", "093059_2", "093059_3", "093100_5"], [0, 0.5, 1, 2], "1 missing frame"),
        ([0, 15, 30], [0, 0.5, 1], None),
        ([1000, 1498, 2001], [0, 0.5, 1], "evenly spaced"),
    ],
)
def test_a_gap_in_regular_frame_numbers_is_a_gap_in_time(images, numbers, times_s, warning):
    source = open_frames([images(*(f"cam2_{number}.jpg" for number in numbers))], **PLAIN)
    assert [time_s for _, time_s in timeline(source)] == times_s
    assert warning in source.warnings[0] if warning else not source.warnings


def test_an_image_named_unlike_the_frames_is_pointed_out(images):
    source = open_frames([images("1.jpg", "2.jpg", "overview.png")], **PLAIN)
    assert "overview.png" in source.warnings[0]


def test_one_frame_in_two_formats_is_refused(images):
    with pytest.raises(InputError, match="one frame twice"):
        open_frames([images("1.jpg", "1.png", "2.jpg")], **PLAIN)


def test_several_folders_follow_each_other(images):
    root = images("a/1.jpg", "a/2.jpg", "b/3.jpg")
    source = open_frames([root / "b", root / "a"], **PLAIN)
    assert timeline(source) == [("1.jpg", 0), ("2.jpg", 0.5), ("3.jpg", 1)]


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such a name")
@pytest.mark.parametrize("suffix", [".jpg", ".tif"])
def test_a_file_name_that_is_not_utf8_can_be_sent(images, suffix):
    [frame] = open_frames([images(os.fsdecode(b"stra\xdfe") + suffix)], **PLAIN)
    assert wire.decode(wire.encode(frame)).name == f"stra?e{suffix}"


@pytest.mark.parametrize("gsd_m", [0, -0.13, math.nan, math.inf, 13, 1e-6])
def test_a_senseless_pixel_size_is_refused(images, gsd_m):
    with pytest.raises(InputError, match=r"--gsd .* metres"):
        open_frames([images("1.jpg")], gsd_m=gsd_m)


@pytest.mark.parametrize("fps", [0, -2, math.nan, math.inf])
def test_a_senseless_rate_is_refused(images, fps):
    with pytest.raises(InputError, match="not a frame rate"):
        open_frames([images("1.jpg")], gsd_m=0.13, fps=fps)


def test_neither_scale_nor_rate_is_assumed(images):
    folder = images("1.jpg", "2.jpg")
    with pytest.raises(InputError, match=r"1\.jpg has no georeference.*--gsd"):
        open_frames([folder], fps=2)
    with pytest.raises(InputError, match=r"--fps.*frames\.csv"):
        open_frames([folder], gsd_m=0.13)


@pytest.mark.parametrize(
    ("files", "given", "message"),
    [
        ({}, "nowhere", "nowhere does not exist"),
        ({}, "", "is empty"),
        ({"notes.txt": b"hello"}, "", "holds no JPEG"),
        ({"notes.txt": b"hello"}, "notes.txt", "notes.txt is not an image"),
        ({"1.jpg": b"", "2.jpg": b"text"}, "", "1.jpg is empty"),
        ({"clip.mp4": MP4}, "clip.mp4", "clip.mp4 is a video.*not supported"),
        ({"clip.mp4": MP4}, "", "clip.mp4 is a video.*not supported"),
    ],
)
def test_unusable_input_is_refused_by_name(tmp_path, files, given, message):
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        open_frames([tmp_path / given], **PLAIN)


def test_a_geotagged_photo_with_a_pixel_size_is_a_plain_frame(photo):
    folder = photo("DJI_1.JPG", "2024:05:17 09:30:00", geotagged=True)
    assert len(open_frames([folder], gsd_m=0.05)) == 1


def test_exif_times_order_the_frames(photo):
    photo("a.jpg", "2024:05:17 11:30:01", "04", "+02:00")
    source = open_frames([photo("b.jpg", "2024:05:17 11:30:00", "50", "+02:00")], gsd_m=0.1)
    assert [(frame.name, to_iso(frame.time_ns)) for frame in source] == [
        ("b.jpg", "2024-05-17T09:30:00.500Z"),
        ("a.jpg", "2024-05-17T09:30:01.040Z"),
    ]
    assert source.warnings == []


@pytest.mark.parametrize("fraction", [None, "000"])
def test_exif_times_in_whole_seconds_are_too_coarse_for_speeds(photo, fraction):
    photo("a.jpg", "2024:05:17 09:30:00", fraction)
    with pytest.raises(InputError, match=r"too coarse.*--fps"):
        open_frames([photo("b.jpg", "2024:05:17 09:30:02", fraction)], gsd_m=0.1)


def test_plain_jpegs_are_read_and_decoded_without_gdal(images):
    program = (
        "import sys, pathlib\n"
        "from onboard.sources.frames import open_frames\n"
        "from onboard.camera.decode import decode_image\n"
        "for frame in open_frames([pathlib.Path(sys.argv[1])], gsd_m=0.1, fps=2):\n"
        "    decode_image(frame.image, frame.name)\n"
        "assert 'rasterio' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program, images("1.jpg", "2.jpg")], check=True)


def test_all_real_sequences_are_read_whole(real_data):
    sources = [open_frames([folder], **PLAIN) for folder in (real_data / "sequences").iterdir()]
    assert sum(map(len, sources)) == 219
    assert [warning for source in sources for warning in source.warnings] == []

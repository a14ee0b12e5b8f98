import datetime

import pytest

from onboard.sources.frames import open_frames
from shared.errors import InputError
from shared.timescale import to_iso

DAY = datetime.date(2024, 5, 7)
CLEAN = "file,time\nsüd1.jpg,0.25\nsüd2.jpg,1.5\n"


@pytest.fixture
def read(images):
    def with_table(table, names=("1.jpg", "2.jpg"), **options):
        folder = images(*names)
        (folder / "Frames.CSV").write_bytes(table if isinstance(table, bytes) else table.encode())
        return open_frames([folder], gsd_m=0.1, **{"date": DAY} | options)

    return with_table


def times(source):
    return [to_iso(frame.time_ns) for frame in source]


@pytest.mark.parametrize(
    "table",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252", "cp850")),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("ü", "u\u0308"),
        CLEAN.replace(",", "\t"),
        "sep=;\nFile Name;Time [s]\nSÜD1.JPG;0,25\nSÜD2.JPG;1,500\n",
        'Flight 3, camera A\n\n Timestamp , Image ,note\n,,\n"0,25",süd1.jpg,x\n1.5,süd2.jpg\n\n',
        "frame,file,time_ms\n1,D:\\flight\\süd1.jpg,250\n2,flight/süd2,1500\n",
        "file,time\nsüd2.jpg,1.5\n# paused\nfile,time\nsüd1.jpg,0.25\nsüd1.jpg,0.25\n",
    ],
)
def test_tables_as_people_save_them_give_the_same_times(read, table):
    source = read(table, names=("süd1.jpg", "süd2.jpg"))
    assert times(source) == ["2024-05-07T00:00:00.250Z", "2024-05-07T00:00:01.500Z"]
    assert source.warnings == []


@pytest.mark.parametrize(
    "text",
    [
        "2024-05-07T09:30:00.5Z",
        "2024-05-07 09:30:00,5",
        "2024-05-07T11:30:00.500+02:00",
        "2024-05-07 11:30:00.5 UTC+2",
        "20240507T093000.5Z",
        "2024:05:07 09:30:00.5",
        "07.05.2024 09:30:00.5",
        "5/7/2024 9:30:00.5 AM",
        "07/05/2024 09:30:00.5",
        "7 May 2024 09:30:00.5",
        "09:30:00.5",
        "1715074200.5",
        "1.715.074.200,5",
        "1,715,074,200.5",
        "1715074200500",
        "1715074200500000000",
    ],
)
def test_usual_spellings_of_a_time_agree(read, text):
    assert times(read(f"file;time\n1.jpg;{text}\n", ["1.jpg"])) == ["2024-05-07T09:30:00.500Z"]


def test_date_and_time_may_be_two_columns(read):
    source = read("file,date,time\n1.jpg,2023-02-01,09:30:00\n", ["1.jpg"], date=None)
    assert times(source) == ["2023-02-01T09:30:00.000Z"]


def test_a_clock_runs_on_through_midnight(read):
    source = read("file,time\n1.jpg,23:59:59.5\n2.jpg,00:00:00\n")
    assert times(source) == ["2024-05-07T23:59:59.500Z", "2024-05-08T00:00:00.000Z"]


def test_the_table_sets_the_order_and_overrules_the_rate(read):
    source = read("file,time\n1,3\n2,1\n", ("001.jpg", "002.jpg"), fps=10)
    assert [frame.name for frame in source] == ["002.jpg", "001.jpg"]
    assert "--fps is ignored" in source.warnings[0]


def test_unlisted_and_absent_frames_are_skipped_by_name(read):
    source = read("file,time\n1.jpg,0\n3.jpg,1\n")
    assert ([frame.name for frame in source], source.skipped) == (["1.jpg"], 2)
    assert "3.jpg is listed" in source.warnings[0]
    assert "2.jpg has no time" in source.warnings[1]


def test_milliseconds_taken_for_seconds_are_pointed_out(read):
    assert "time_ms" in read("file,time\n1.jpg,0\n2.jpg,500\n").warnings[0]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1.jpg,05/07/2024 09:30:00", "line 2.*2024-05-07 or 2024-07-05.*--date"),
        ('1.jpg,"1,500"', "line 2.*decimal comma or a thousands mark"),
        ("1.jpg,0,5", "line 2: more cells"),
        ("1.jpg,soon", "line 2.*'soon'"),
        ("1.jpg,nan", "line 2.*'nan'"),
        ("1.jpg,30:00.5", "line 2.*not a time with seconds"),
        ("1.jpg,2024-05-07 09:30:00 CST", "line 2"),
        ("1.jpg,2024-13-07 09:30:00", "line 2"),
        ("1.jpg,20240507093000", "neither Unix time nor"),
        ("1.jpg,1\n2.jpg,1.0", r"1\.jpg and 2\.jpg have the same time"),
        ("1.jpg,45419.39583\n2.jpg,45419.39584", "same time"),
        ("1.jpg,1\n1.jpg,2", "line 3.*another time"),
        ("1.jpg,0\n2.jpg,1715074200", "line 3.*one way"),
        ("other.jpg,0", "none of the frames"),
        ("", "none of the frames"),
    ],
)
def test_an_ambiguous_or_wrong_table_is_refused_with_the_cause(read, rows, message):
    with pytest.raises(InputError, match=rf"Frames\.CSV.*{message}"):
        read(f"file,time\n{rows}\n", date=None)


@pytest.mark.parametrize("table", ["", "1.jpg,0\n2.jpg,1\n", "file,altitude\n1.jpg,300\n"])
def test_a_table_without_the_header_is_told_what_to_begin_with(read, table):
    with pytest.raises(InputError, match="begin it with the line file,time"):
        read(table)

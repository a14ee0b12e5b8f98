import datetime
import struct
import tracemalloc

import laspy
import numpy as np
import pytest

from onboard.sources.points import store, tile
from onboard.sources.points.cloud import open_points
from onboard.sources.points.files import split_inputs
from shared.coordinates import transform
from shared.errors import InputError
from shared.timescale import UNKNOWN_DATE_NS, to_iso
from tests.onboard.sources.points.clouds import ADJUSTED_S, UTC_S, WEEK_TIME_S, read, strip, write

FRIDAY = datetime.date(2024, 5, 17)
US_FOOT_M = 1200 / 3937


def assert_same(found, true, within_m=0.002):
    assert found.shape == true.shape
    assert np.abs(found - true)[:, :3].max() < within_m and np.abs(found - true)[:, 3].max() < 2e-6


@pytest.mark.parametrize("name", ["a.las", "a.laz"])
@pytest.mark.parametrize("form", [1, 3, 4, 5, 6, 7, 8, 9, 10])
def test_shuffled_points_of_every_format_come_in_the_order_of_time(tmp_path, name, form):
    true = strip()
    path = write(tmp_path / name, np.random.default_rng(0).permutation(true), form=form)
    source, found = read(path)
    assert_same(found, true)
    assert [batch.time_ns / 1e9 - UTC_S for batch in source] == [0, 0.5, 1, 1.5]
    assert all(0 <= b.points.after_s.min() <= b.points.after_s.max() <= 0.5 for b in source)
    assert (source.crs, source.warnings) == ("EPSG:25832", [])


@pytest.mark.parametrize("form", [1, 6])
def test_noise_and_withheld_points_go_and_other_classes_stay(tmp_path, form):
    true, kind = strip(), np.arange(4000) % 20
    marks = {"classification": kind, "withheld": kind == 2, "intensity": kind}
    returns = {"return_number": 1 + kind % 2, "number_of_returns": np.full(4000, 2)}
    source, found = read(write(tmp_path / "a.laz", true, form=form, **marks, **returns))
    assert_same(found, true[~np.isin(kind, [2, 7, 18])])
    assert all((b.points.last == (b.points.intensity % 2 == 1)).all() for b in source)


@pytest.mark.parametrize("form", [0, 1])
def test_overlapping_and_repeated_tiles_give_each_point_once(tmp_path, form):
    true = strip()
    north = true[:, 1] - true[:, 1].min()
    paths = [
        write(tmp_path / "south.laz", true[north < 12], form=form),
        write(tmp_path / "north.las", true[north > 8], form=form, scale=0.01),
        write(tmp_path / "copy.las", true[north < 12], form=form),
    ]
    assert len(read(*paths)[1]) == 4000


def test_second_look_at_the_same_places_is_no_repeat(tmp_path):
    paths = [write(tmp_path / f"{n}.las", strip(), ADJUSTED_S + n / 1000) for n in range(2)]
    assert len(read(*paths)[1]) == 8000


def test_overfull_batches_are_thinned_with_a_warning(tmp_path, monkeypatch):
    monkeypatch.setattr("onboard.sources.points.cloud.MAX_BATCH_POINTS", 600)
    source, found = read(write(tmp_path / "a.las", strip()))
    assert_same(found, strip()[::2])
    assert source.warnings == ["the cloud is thinned to 600 points in each 0.5 s"]


def test_memory_does_not_grow_with_the_cloud(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "MEMORY_BYTES", 100_000)
    monkeypatch.setattr(tile, "CHUNK_POINTS", 5000)
    rows = np.random.default_rng(0).permutation(strip(300_000, 3000, 20))
    path = write(tmp_path / "long.las", rows)
    read(write(tmp_path / "warm.las", strip()))
    tracemalloc.start()
    count = sum(len(batch.points) for batch in open_points([path]))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert count == 300_000 and peak < 0.25 * count * store.POINT.itemsize


@pytest.mark.parametrize(
    ("start_s", "options"),
    [
        (ADJUSTED_S, {}),  # laspy's header says week time
        (ADJUSTED_S + 1e9, {"date": FRIDAY}),
        (UTC_S, {"date": FRIDAY}),
        (WEEK_TIME_S, {"date": FRIDAY}),
        (WEEK_TIME_S, {"near_ns": (UTC_S + 40) * 10**9}),
    ],
)
def test_every_way_of_counting_time_gives_the_same_utc(tmp_path, start_s, options):
    source, found = read(write(tmp_path / "a.las", strip(), start_s), **options)
    assert_same(found, strip())
    assert source.warnings == []


def first_and_last(source):
    return [to_iso(time_ns) for time_ns in source.span_ns]


def test_week_time_with_no_date_is_in_week_zero_even_if_the_header_says_otherwise(tmp_path):
    path = write(tmp_path / "a.las", strip(), WEEK_TIME_S)
    path.write_bytes(path.read_bytes()[:6] + b"\x11" + path.read_bytes()[7:])
    source, _ = read(path)
    assert (
        first_and_last(source)[0] == "1980-01-11T09:30:18.000Z" and "--date" in source.warnings[0]
    )


def test_tile_in_week_time_takes_the_week_of_the_others(tmp_path):
    true = strip()
    paths = (
        write(tmp_path / "a.las", true[:900], WEEK_TIME_S),
        write(tmp_path / "b.las", true[900:]),
    )
    assert_same(read(*paths)[1], true)


@pytest.mark.parametrize("day", [18, 19])
def test_flight_over_the_end_of_the_week_stays_in_order(tmp_path, day):
    rows = strip()
    rows[:, 3] = (604_799 + rows[:, 3]) % 604_800
    source, found = read(write(tmp_path / "a.las", rows, 0), date=datetime.date(2024, 5, day))
    assert first_and_last(source) == ["2024-05-18T23:59:41.000Z", "2024-05-18T23:59:43.000Z"]
    assert (np.diff(found[:, 0]) > 0).all() and source.warnings == []


def test_leap_seconds_are_those_of_the_flights_day(tmp_path):
    path = write(tmp_path / "a.las", strip(), 3 * 86_400 + 3600)
    for day, utc in [("2004-12-01", "00:59:47"), ("2016-12-28", "00:59:43")]:
        source, _ = read(path, date=datetime.date.fromisoformat(day))
        assert first_and_last(source)[0] == f"{day}T{utc}.000Z"


def test_date_on_another_weekday_is_warned_of(tmp_path):
    source, _ = read(write(tmp_path / "a.las", strip(), WEEK_TIME_S), date=FRIDAY.replace(day=13))
    assert source.warnings == [
        "by their GPS week time the points are of 2024-05-17, not of 2024-05-13"
    ]


@pytest.mark.parametrize(
    "time_s", [None, 0.0, 1234.5, np.nan, np.arange(12_000) // 3000 * 32.0 + 1e8]
)
def test_cloud_without_usable_times_comes_as_whole_squares_in_rows(tmp_path, time_s):
    rows = strip(12_000)
    rows[:, :2] += np.random.default_rng(0).integers(0, 2, (12_000, 2)) * 200
    rows[:, 3] = 0 if time_s is None else time_s
    halves = [
        write(tmp_path / f"{n}.laz", rows[n::2], 0, form=0 if time_s is None else 1) for n in (0, 1)
    ]
    source = open_points(halves)
    squares = [
        np.unique(np.column_stack([b.points.x_m, b.points.y_m]) // 200, axis=0) - (3455, 26670)
        for b in source
    ]
    assert np.vstack(squares).tolist() == [[0, 0], [1, 0], [0, 1], [1, 1]]
    assert sum(len(batch.points) for batch in source) >= 11_995
    assert {(b.timed, b.time_ns // 10**9) for b in source} == {(False, UNKNOWN_DATE_NS // 10**9)}
    assert "speeds and the moving-observer correction" in source.warnings[-1]


def test_a_few_points_without_times_do_not_cost_the_others_theirs(tmp_path):
    rows = strip()
    rows[:30, 3] = -ADJUSTED_S
    source, found = read(write(tmp_path / "a.las", rows))
    assert_same(found, rows[30:])
    assert source.warnings[0].startswith(f"30 points of {tmp_path / 'a.las'} are skipped")


@pytest.mark.parametrize(
    ("crs", "z_unit_m", "scale"),
    [
        ("EPSG:2263", US_FOOT_M, 0.001),
        ("EPSG:2263+5703", 1, 0.001),
        ("EPSG:26918+6360", US_FOOT_M, 0.001),
        ("EPSG:4269", 1, 1e-8),
        ("EPSG:3857", 1, 0.001),
    ],
)
@pytest.mark.parametrize("stated", [True, False])
def test_any_crs_and_unit_ends_in_true_metres(tmp_path, crs, z_unit_m, scale, stated):
    true = strip() - (100_000, 820_000, 500, 0)
    rows = true / (1, 1, z_unit_m, 1)
    rows[:, :2] = transform(true[:, :2], "EPSG:26918", crs.partition("+")[0])
    path = write(tmp_path / "a.las", rows, crs=crs if stated else None, scale=scale)
    source, found = read(path, crs=None if stated else crs)
    found[:, :2] = transform(found[:, :2], source.crs, "EPSG:26918")
    assert source.crs in ("EPSG:26918", "EPSG:32618") and source.warnings == []
    assert_same(found, true, 0.004)


def test_tiles_in_two_zones_join_in_the_crs_of_the_frames(tmp_path):
    true = strip()
    east = true[2000:].copy()
    east[:, :2] = transform(east[:, :2], "EPSG:25832", "EPSG:25833")
    paths = (
        write(tmp_path / "e.las", east, crs="EPSG:25833"),
        write(tmp_path / "w.las", true[:2100]),
    )
    assert_same(read(*paths, working_crs="EPSG:25832")[1], true, 0.004)


@pytest.mark.parametrize(("unit", "unit_m"), [(9001, 1), (9003, US_FOOT_M), (9002, 0.3048)])
def test_projection_that_is_spelt_out_in_geotiff_keys_is_understood(tmp_path, unit, unit_m):
    codes = {1024: 1, 2048: 4258, 3072: 32767, 3074: 32767, 3075: 1, 3076: unit}
    numbers = {3080: 9, 3081: 0, 3082: 500_000 / unit_m, 3083: 0, 3092: 0.9996}
    keys = [(key, 0, 1, code) for key, code in codes.items()]
    keys += [(key, 34736, 1, index) for index, key in enumerate(numbers)]
    records = {
        34735: np.array([(1, 1, 0, len(keys)), *keys], "<u2"),
        34736: np.array([*numbers.values()], "<f8"),
    }
    vlrs = [laspy.VLR("LASF_Projection", n, record_data=a.tobytes()) for n, a in records.items()]
    rows = strip() / (unit_m, unit_m, unit_m, 1)
    source, found = read(write(tmp_path / "a.las", rows, crs=None, form=1, vlrs=vlrs))
    found[:, :2] = transform(found[:, :2], source.crs, "EPSG:25832")
    assert_same(found, strip(), 0.004)


def wkt(text):
    return [laspy.VLR("LASF_Projection", 2112, record_data=text.encode())]


@pytest.mark.parametrize(
    "header",
    [
        {"crs": None},
        {"crs": None, "vlrs": wkt('PROJCS["cut')},
        {"crs": None, "vlrs": wkt('LOCAL_CS["site",UNIT["metre",1]]')},
        {"crs": "EPSG:4326"},
    ],
)
def test_missing_or_unusable_crs_asks_for_the_option_which_then_serves(tmp_path, header):
    path = write(tmp_path / "a.las", strip(), **header)
    with pytest.raises(InputError, match=r"a\.las .*--crs"):
        read(path)
    assert_same(read(path, crs="EPSG:25832")[1], strip())


def test_own_crs_wins_over_the_option_and_serves_a_tile_without_one(tmp_path):
    a, b = (
        write(tmp_path / "a.las", strip()[:99], crs=None),
        write(tmp_path / "b.las", strip()[99:]),
    )
    source, _ = read(b, crs="EPSG:25833")
    assert source.crs == "EPSG:25832" and "--crs is not used" in source.warnings[0]
    source, found = read(a, b)
    assert len(found) == 4000 and source.warnings[0].startswith(f"{a} names no usable CRS")


@pytest.mark.parametrize(
    ("name", "form", "at_least"), [("a.las", 1, 41_000), ("a.laz", 1, 41_000), ("a.laz", 8, 50_000)]
)
def test_cut_file_gives_its_true_beginning_and_is_named(tmp_path, name, form, at_least):
    true = strip(70_000)
    path = write(tmp_path / name, true, form=form)
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * (0.6 if form == 1 else 0.9))])
    source, found = read(path)
    assert len(found) >= at_least
    assert_same(found, true[: len(found)])
    assert source.warnings == [
        f"{path} is cut short: {len(found)} of its 70000 points could be read"
    ]


def test_laz_that_lacks_only_its_chunk_table_is_read_whole(tmp_path):
    path = write(tmp_path / "a.laz", strip())
    path.write_bytes(path.read_bytes()[:-6])
    assert_same(read(path)[1], strip())


def test_file_whose_writer_never_counted_its_points_is_read(tmp_path):
    data = bytearray(write(tmp_path / "a.las", strip(), form=1).read_bytes())
    struct.pack_into("<I", data, 107, 0)
    (tmp_path / "a.las").write_bytes(data)
    source, found = read(tmp_path / "a.las")
    assert len(found) == 4000 and "never finished" in source.warnings[0]


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda data: b"", "is empty"),
        (lambda data: b"notes", "is not a LAS or LAZ file"),
        (lambda data: data[:60], "damaged LAS header"),
        (lambda data: data[:400], "damaged LAS header"),
        (lambda data: data[:104] + b"\x63" + data[105:], "damaged LAS header"),
        (lambda data: data[:-900], "0 of its 4000 points"),
    ],
)
def test_unreadable_tile_is_refused_alone_and_skipped_among_others(tmp_path, spoil, words):
    good, bad = write(tmp_path / "good.laz", strip()), tmp_path / "bad.laz"
    bad.write_bytes(spoil(good.read_bytes()))
    with pytest.raises(InputError, match=rf"bad\.laz .*{words}"):
        read(bad)
    source, found = read(bad, good)
    assert len(found) == 4000 and source.warnings[0].startswith(f"skipped a tile: {bad}")


@pytest.mark.parametrize(("points_m2", "warned"), [(0.4, True), (2, False)])
def test_cloud_too_sparse_for_vehicles_is_warned_of(tmp_path, points_m2, warned):
    source, _ = read(write(tmp_path / "a.las", strip(int(points_m2 * 20 * 900), 900)))
    assert any("too sparse for vehicles" in text for text in source.warnings) == warned


def test_clouds_are_known_by_content_and_frames_beside_them_stay(tmp_path):
    cloud = write(tmp_path / "strip.dat", strip())
    (tmp_path / "notes.txt").write_text("flight 4")
    (tmp_path / "._strip.laz").write_bytes(b"\0\5")
    assert split_inputs([tmp_path, cloud]) == ([cloud], [])
    (tmp_path / "1.jpg").write_bytes(b"\xff\xd8\xff")
    assert split_inputs([tmp_path]) == ([cloud], [tmp_path])

import csv

import numpy as np
import pytest

from onboard.camera.rays import Camera
from onboard.navigation.stations import stations
from onboard.sources.camera_file import read_camera
from onboard.sources.photos.collection import Collection, PhotoOptions
from onboard.sources.photos.pose_table import read_pose_table
from onboard.sources.photos.source import open_photos
from shared.errors import InputError
from tests.onboard.sources.photos.shooting import CRS, ORIGIN_M, Shot, opened, save, write_dem

X, Y = (f"{each:.3f}" for each in ORIGIN_M)
CLEAN = "file,lon,lat,height_takeoff,roll,pitch,yaw\n007.jpg,9.0,48.0,60.96,0,0,90\n"


def pose_in(folder, text, encoding="utf-8", crs=CRS):
    (folder / "frames.csv").write_bytes(text.encode(encoding))
    return read_pose_table(folder / "frames.csv", [folder / "007.jpg"], crs, []).poses.popitem()[1]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-16"),
        (
            "Flug Süd\n\n" + CLEAN.upper().replace(",", ";").replace(".", ",").replace(",J", ".J"),
            "cp1252",
        ),
        (
            "Image\tLatitude\tLongitude\tRel. Alt (ft)\tPitch\tHeading [°]\n7\t48\t9\t200\t0\t90",
            "utf-8-sig",
        ),
        (
            "file,lon,lat,z,height_datum,gimbal_pitch,gimbal_yaw\n007,9,48,60.96,Take-off,-90,90",
            "utf-8",
        ),
        ("file,lon,lat,height_takeoff,pitch,yaw_rad\n007,9,48,60.96,-90,1.5707963", "utf-8"),
        (f"'name' 'X' 'Y' 'z_rel' 'omega' 'phi' 'kappa'\n'007' {X} {Y} 60.96 0 0 -90", "utf-8"),
        (
            f'file,east,north,alt_rel,omega,phi,kappa (gon)\n7,"500,000.0",{Y},60.96,0,0,-100',
            "utf-8",
        ),
    ],
)
def test_one_pose_reads_the_same_however_it_is_saved(tmp_path, text, encoding):
    pose = pose_in(tmp_path, text, encoding)
    assert (pose.lon, pose.lat) == pytest.approx((9, 48), abs=1e-7)
    assert pose.heights_m == pytest.approx({"takeoff": 60.96})
    assert pose.attitude_deg == pytest.approx((0, 0, 90), abs=1e-3)


@pytest.mark.parametrize(
    ("cells", "height_m"),
    [
        ("9,0;48;1.460", 1460),
        ("9,0;48;1,460", 1.46),
        ("9.0;48;1,460", 1460),
        ("9;48;1.460,5", 1460.5),
    ],
)
def test_other_cells_tell_a_thousands_mark_from_a_decimal_one(tmp_path, cells, height_m):
    assert pose_in(tmp_path, f"file;lon;lat;z\n7;{cells}").heights_m == {"unnamed": height_m}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CLEAN.replace("60.96", "high"), "line 2: the height 'high' is not a number"),
        (CLEAN.replace("lon,lat", "x,y"), "no coordinate system; name it with --crs"),
        (CLEAN.replace("height_takeoff", "note"), "no heights"),
        (CLEAN.replace("roll,pitch", "omega,phi"), "only omega and phi"),
        (CLEAN.replace("48.0", "148.0"), "no whole row with a position on Earth"),
        (CLEAN.replace("007", "8"), "pose for none of the frames"),
        (CLEAN + "007.jpg,9,48,70,0,0,0", "line 3: 007.jpg has another row"),
        ("file,lon,lat,z,height_datum\n007,9,48,60,roof", "height datum roof; write one of"),
    ],
)
def test_unusable_table_says_why(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        pose_in(tmp_path, text, crs=None)


@pytest.mark.parametrize(
    ("text", "focal_px"),
    [
        ("focal_px = 400", 400),
        ("Focal_px = 4000\nsize_px = [4800, 3600]", 400),
        ("[camera]\nfocal_mm = 10\nsensor_width_mm = 12", 400),
        ("fov_deg = 90", 240),
        ("focal_35mm = 43.2666", 600),
        (
            '{"v2 x": {"projection_type": "perspective", "width": 40, "height": 30, "focal": 0.5}}',
            240,
        ),
    ],
)
def test_camera_file_gives_the_focal_length_for_this_image_size(tmp_path, text, focal_px):
    (tmp_path / "camera").write_text(text, "utf-16")
    lens = read_camera(tmp_path / "camera", (480, 360))
    assert (lens.focal_px, *lens.principal_px) == pytest.approx((focal_px, 239.5, 179.5), rel=1e-5)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("focal_pix = 400", "did you mean focal_px"),
        ("focal_mm = 9", "focal_mm with sensor_width_mm"),
        ("focal_px = 8.8", "check its unit"),
        ("focal_px = 400\nsize_px = [1920, 1080]", "another shape"),
        ('{"a": {"projection_type": "fisheye", "width": 4, "height": 3, "focal": 1}}', "fisheye"),
        ('{"a": {"width": 4}}', "lacks 'height'"),
    ],
)
def test_unusable_camera_file_says_why(tmp_path, text, words):
    (tmp_path / "camera").write_text(text)
    with pytest.raises(InputError, match=words):
        read_camera(tmp_path / "camera", (480, 360))


@pytest.mark.parametrize(
    ("column", "value", "vertical", "above_ground_m"),
    [
        ("height_geoid", 460, "+5773", 60),
        ("height_ellipsoid", 460, "", 60),
        ("altitude", 460, "+5773", 60),
        ("height_takeoff", 60, "", 60),
        ("agl", 60, "+5773", 60),
        ("height_geoid", 460, "+6360", 460 - 400 * 1200 / 3937),  # the DEM is in feet
    ],
)
def test_heights_and_dem_meet_in_one_datum(tmp_path, column, value, vertical, above_ground_m):
    save(tmp_path / "007.jpg", Shot(0, 0))
    (tmp_path / "frames.csv").write_text(
        CLEAN.replace("height_takeoff", column).replace("60.96", str(value))
    )
    dem = write_dem(tmp_path / "dem.tif", np.full((20, 20), 400), CRS + vertical)
    source = opened(tmp_path, dem=dem)
    navigation = next(iter(source))
    assert navigation.datum == source.terrain.datum and source.skipped == 0
    assert navigation.poses.height_m - source.terrain.height_m.mean() == pytest.approx(
        above_ground_m
    )


def test_table_of_positions_alone_leaves_the_attitude_to_the_tags(tmp_path):
    save(tmp_path / "007.jpg", Shot(50, 50), xmp=Shot(0, 0, pitch=20, yaw=70).dji())
    (tmp_path / "frames.csv").write_text("file,lon,lat,height_takeoff\n007.jpg,9,48,75")
    pose = next(iter(opened(tmp_path))).poses
    assert np.r_[pose.lat, pose.height_m, pose.pitch_deg, pose.yaw_deg] == pytest.approx(
        [48, 75, 20, 70]
    )


def test_two_named_datums_are_never_mixed(tmp_path):
    save(tmp_path / "007.jpg", Shot(0, 0))
    (tmp_path / "frames.csv").write_text(CLEAN.replace("takeoff", "ellipsoid"))
    dem = write_dem(tmp_path / "dem.tif", np.zeros((20, 20)), CRS + "+5773")
    with pytest.raises(InputError, match=r"above the ellipsoid and those of .* above the geoid"):
        opened(tmp_path, dem=dem)


def test_frames_take_their_poses_from_a_trajectory(tmp_path):
    save(tmp_path / "a.jpg", Shot(5, 5), 1)
    start_s = 5 * 86_400 + 9.5 * 3600 + 18  # 09:30 UTC on that Friday, in GPS week time
    rows = [f"{start_s + n / 2},9,{48 + n * 1e-4},500,1,2,{10 + n}" for n in range(5)]
    (tmp_path / "sbet.txt").write_text("\n".join(["GpsTime,Lon,Lat,Z,Roll,Pitch,Heading", *rows]))
    dem = write_dem(tmp_path / "dem.tif", np.full((20, 20), 400))
    poses = next(iter(opened(tmp_path, trajectory=tmp_path / "sbet.txt", dem=dem))).poses
    assert (poses.lat[0], poses.height_m[0], poses.yaw_deg[0]) == pytest.approx((48.0002, 500, 12))


OBLIQUE = {"camera": "opensfm/reconstruction.json", "dem": "odm_dem/dsm.tif"}
NGI = {"camera": "ngi_int_param.yaml", "dem": "dem.tif", "table": "ngi_xyz_opk.csv"}


@pytest.mark.parametrize(
    ("survey", "images", "files"),
    [
        ("oblique", "images", OBLIQUE),
        ("oblique", "images", OBLIQUE | {"table": "odm_xyz_opk.csv"}),
        ("ngi", "", NGI),
    ],
)
def test_surveys_as_they_are_meet_their_reference_points(real_data, survey, images, files):
    folder = real_data / "surveys" / survey
    crs = (folder / "ngi_xyz_opk.prj").read_text() if survey == "ngi" else "EPSG:32651"
    options = PhotoOptions(crs=crs, fps=0.1, **{key: folder / name for key, name in files.items()})
    photos = Collection([folder / images], options)
    messages = list(open_photos("", photos, options))
    posed = {f.name: (n.poses, f.lens) for n, f in zip(messages[::2], messages[1::2], strict=True)}
    rows = list(csv.DictReader((folder / "reference_points.csv").read_text().splitlines()))
    assert len(rows) == 18
    for row in rows:
        (poses, lens), (x, y, z) = posed[row["image"]], (float(row[axis]) for axis in "xyz")
        camera = Camera(lens, photos.exposures[0].size_px, stations(poses, lens.mount, crs))
        pixel = camera.to_pixels(np.array([[x, y]]), np.array([z]))[0]
        assert np.hypot(*(pixel - (float(row["col"]), float(row["row"])))) < 0.25

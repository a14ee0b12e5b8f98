import datetime

import numpy as np
import pytest
import rasterio
from pyproj import CRS

from onboard.sources.frames import open_frames
from shared.errors import InputError

UTM = "EPSG:25832"
WORLD = "0.12\n0.05\n0.04\n-0.13\n691000.25\n5335000.75\n"
AFFINE = (0.12, 0.04, 691000.25, 0.05, -0.13, 5335000.75)
CORNER = rasterio.Affine(0.12, 0.04, 691000.17, 0.05, -0.13, 5335000.79)


def read(folder, **options):
    return open_frames([folder], fps=2, date=datetime.date(2024, 5, 17), **options)


def place(folder, **options):
    georeference = next(iter(read(folder, **options))).georeference
    return georeference.crs, pytest.approx(georeference.affine, rel=0, abs=1e-8)


def write_geotiff(path, crs=UTM, **tags):
    with rasterio.open(path, "w", "GTiff", 8, 8, 1, crs, CORNER, "uint8") as raster:
        raster.update_tags(**tags)
        raster.write(np.ones((1, 8, 8), np.uint8))


@pytest.mark.parametrize("convention", ["Area", "Point"])
def test_a_rotated_geotiff_refers_to_pixel_centres(tmp_path, convention):
    write_geotiff(tmp_path / "1.tif", AREA_OR_POINT=convention)
    assert place(tmp_path) == (UTM, AFFINE)


@pytest.mark.parametrize(
    ("image", "world"),
    [
        ("a.jpg", "a.jgw"),
        ("a.JPG", "A.JGW"),
        ("a.jpg", "a.jpgw"),
        ("a.jpeg", "a.jpeg.wld"),
        ("a.b.png", "a.b.pgw"),
        ("a.tif", "a.tfw"),
    ],
)
def test_world_files_are_found_under_their_usual_names(images, image, world):
    folder = images(image)
    (folder / world).write_text(WORLD)
    assert place(folder, crs="epsg:25832") == (UTM, AFFINE)


@pytest.mark.parametrize(
    "content",
    [
        WORLD.encode("utf-16"),
        WORLD.replace(".", ",").encode("utf-8-sig"),
        WORLD.replace("\n", " \r\n\r\n").encode(),
    ],
)
def test_world_files_as_people_save_them(images, content):
    folder = images("a.jpg")
    (folder / "a.jgw").write_bytes(content)
    assert place(folder, crs=UTM) == (UTM, AFFINE)


@pytest.mark.parametrize("name", ["a.prj", "A.PRJ", "flight.prj"])
def test_an_esri_prj_names_the_crs(images, name):
    folder = images("a.jpg")
    (folder / "a.jgw").write_text(WORLD)
    (folder / name).write_text(CRS(UTM).to_wkt("WKT1_ESRI"))
    assert place(folder) == (UTM, AFFINE)


def test_an_aux_xml_written_by_gdal_gives_both_place_and_crs(tmp_path):
    with rasterio.open(tmp_path / "a.png", "w", "PNG", 8, 8, 1, UTM, CORNER, "uint8") as raster:
        raster.write(np.ones((1, 8, 8), np.uint8))
    assert place(tmp_path) == (UTM, AFFINE)


def test_a_world_file_in_degrees_keeps_longitude_first(images):
    folder = images("a.jpg")
    (folder / "a.jgw").write_text("2e-6\n0\n0\n-1.3e-6\n11.5\n48.1\n")
    assert place(folder, crs="EPSG:4326") == ("EPSG:4326", (2e-6, 0, 11.5, 0, -1.3e-6, 48.1))
    with pytest.raises(InputError, match=r"a\.jgw.*a pixel measures"):
        read(folder, crs=UTM)


def test_the_frames_own_crs_and_scale_overrule_the_options(tmp_path):
    write_geotiff(tmp_path / "1.tif")
    source = read(tmp_path, crs="EPSG:32633", gsd_m=0.5)
    [frame] = source
    assert (frame.georeference.crs, frame.gsd_m) == (UTM, None)
    assert [warning[:16] for warning in source.warnings] == ["--crs is ignored", "--gsd is ignored"]


@pytest.mark.parametrize(
    ("world", "crs", "message"),
    [
        (WORLD, None, r"a\.jgw.*--crs"),
        (WORLD, "EPSG:4326", r"a\.jgw.*outside EPSG:4326"),
        (WORLD, "EPSG:99999999", "--crs.*not a known"),
        (WORLD[5:], UTM, r"a\.jgw holds 5 numbers"),
        (WORLD.replace("0.04", "x"), UTM, r"a\.jgw, line 3"),
        (WORLD.replace("0.04", "nan"), UTM, r"a\.jgw gives pixels no size"),
        ("0\n0\n0\n0\n1\n1\n", UTM, r"a\.jgw gives pixels no size"),
    ],
)
def test_an_unusable_world_file_is_refused_with_the_cause(images, world, crs, message):
    folder = images("a.jpg")
    (folder / "a.jgw").write_text(world)
    with pytest.raises(InputError, match=message):
        read(folder, crs=crs)


@pytest.mark.parametrize("world", [None, "damaged"])
def test_a_lone_frame_without_georeference_is_skipped_and_keeps_its_slot(images, world):
    folder = images("1.jpg", "2.jpg", "3.jpg")
    for name, text in {"1.jgw": WORLD, "2.jgw": world, "3.jgw": WORLD}.items():
        if text:
            (folder / name).write_text(text)
    source = read(folder, crs=UTM)
    first, last = source
    assert (last.name, last.time_ns - first.time_ns, source.skipped) == ("3.jpg", 10**9, 1)
    assert "2.j" in source.warnings[0]

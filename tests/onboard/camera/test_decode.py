import struct

import cv2
import numpy as np
import pytest
import rasterio

from onboard.camera.decode import decode_image
from shared.errors import InputError

PLACE = rasterio.Affine.scale(0.1, -0.1)
RNG = np.random.default_rng(0)
PICTURE = cv2.resize(RNG.integers(30, 226, (13, 17, 3), np.uint8), (203, 157))
RGB_PLANES = PICTURE.transpose(2, 0, 1)[::-1]


@pytest.fixture(autouse=True)
def nothing_is_printed(capfd):
    yield
    assert capfd.readouterr().err == ""


def encoded(suffix, picture=PICTURE, *options):
    return cv2.imencode(suffix, picture, options)[1].tobytes()


def decoded(data, max_reduction=1.0):
    image, reduction = decode_image(np.frombuffer(data, np.uint8), "frame7", max_reduction)
    assert (image.dtype, image.shape[2], image.flags.c_contiguous) == (np.uint8, 3, True)
    return image, reduction


def tiff(planes, finish=lambda raster: None, **options):
    count, height, width = planes.shape
    with rasterio.MemoryFile() as file:
        with file.open(
            "GTiff", width, height, count, None, PLACE, planes.dtype, **options
        ) as raster:
            raster.write(planes)
            finish(raster)
        return file.read()


def test_arrays_become_bgr():
    assert decode_image(PICTURE, "a", 4)[0] is PICTURE
    image, reduction = decode_image(PICTURE[..., 0], "a", 4)
    assert reduction == 1
    assert np.array_equal(image, PICTURE[..., [0, 0, 0]])


@pytest.mark.parametrize("suffix", [".jpg", ".png", ".tif", ".bmp", ".webp", ".jp2"])
@pytest.mark.parametrize("picture", [PICTURE, PICTURE[..., 0]], ids=["colour", "grey"])
def test_every_format_agrees_with_opencv(suffix, picture):
    data = encoded(suffix, picture)
    expected = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_COLOR)
    assert cv2.absdiff(decoded(data)[0], expected).max() <= 1


@pytest.mark.parametrize(("allowed", "factor"), [(0.5, 1), (1.99, 1), (2, 2), (7.9, 4), (50, 8)])
def test_a_reduced_pixel_is_the_mean_of_its_block(allowed, factor):
    grey = PICTURE[..., 0]
    image, reduction = decoded(encoded(".jpg", grey), allowed)
    assert (reduction, image.shape[:2]) == (factor, (-(-157 // factor), -(-203 // factor)))
    blocks = grey[:152, :200].reshape(152 // factor, factor, 200 // factor, factor).mean((1, 3))
    assert np.abs(image[: 152 // factor, : 200 // factor, 0] - blocks).mean() < 1


def test_exif_orientation_is_ignored():
    exif = b"Exif\0\0II*\0" + struct.pack("<IHHHIII", 8, 1, 0x112, 3, 1, 6, 0)
    plain = encoded(".jpg")
    turned = plain[:2] + b"\xff\xe1" + struct.pack(">H", len(exif) + 2) + exif + plain[2:]
    assert np.array_equal(decoded(turned)[0], decoded(plain)[0])


@pytest.mark.parametrize("compress", ["lzw", "deflate", "zstd", "packbits", "lerc", "jpeg", "webp"])
def test_tiffs_of_any_compression(compress):
    image, _ = decoded(tiff(RGB_PLANES, compress=compress, tiled=True))
    assert cv2.absdiff(image, PICTURE).mean() < (5 if compress in ("jpeg", "webp") else 1e-9)


def test_of_many_bands_the_first_three_are_shown_and_of_two_the_first():
    five = np.concatenate([RGB_PLANES, np.zeros_like(RGB_PLANES[:2])])
    assert np.array_equal(decoded(tiff(five))[0], PICTURE)
    assert np.array_equal(decoded(tiff(RGB_PLANES[:2]))[0], PICTURE[..., [2, 2, 2]])


def test_a_palette_is_applied():
    colours = {0: (200, 10, 20, 255), 1: (5, 6, 250, 255)}
    data = tiff(np.array([[[0, 1]]], np.uint8), lambda raster: raster.write_colormap(1, colours))
    assert decoded(data)[0].tolist() == [[[20, 10, 200], [250, 6, 5]]]


@pytest.mark.parametrize(("dtype", "scale"), [("uint16", 8), ("int16", 8), ("float32", 0.001)])
def test_deep_images_are_stretched_regardless_of_a_hot_pixel(dtype, scale):
    planes = (RGB_PLANES.astype(float) * scale).astype(dtype)
    planes[:, 0, 0] = 30000
    image, _ = decoded(tiff(planes))
    assert (image.min(), image[1:].max()) == (1, 255)
    assert np.corrcoef(image[1:].ravel(), PICTURE[1:].ravel())[0, 1] > 0.999


@pytest.mark.parametrize("kind", ["nodata", "deep nodata", "nan", "mask", "alpha", "png alpha"])
def test_pixels_without_data_and_no_others_are_black(kind):
    hole = np.zeros(PICTURE.shape[:2], bool)
    hole[20:50, 30:90] = True
    alpha = np.where(hole, 0, 255).astype(np.uint8)
    saturated = RGB_PLANES.copy()
    saturated[0, 0, 0] = 255
    data = {
        "nodata": lambda: tiff(np.where(hole, 255, saturated), nodata=255),
        "deep nodata": lambda: tiff(np.where(hole, -9999, RGB_PLANES.astype("i2")), nodata=-9999),
        "nan": lambda: tiff(np.where(hole, np.nan, RGB_PLANES)),
        "mask": lambda: tiff(RGB_PLANES, lambda raster: raster.write_mask(alpha)),
        "alpha": lambda: tiff(np.concatenate([RGB_PLANES, alpha[None]]), alpha="yes"),
        "png alpha": lambda: encoded(".png", np.dstack([PICTURE, alpha])),
    }[kind]()
    assert np.array_equal(~decoded(data)[0].any(axis=2), hole)


@pytest.mark.parametrize(
    "data",
    [
        *(encoded(suffix) for suffix in (".jpg", ".png", ".tif", ".bmp", ".webp", ".jp2")),
        encoded(".jpg", PICTURE, cv2.IMWRITE_JPEG_PROGRESSIVE, 1),
        tiff(RGB_PLANES),
        tiff(RGB_PLANES, compress="jpeg"),
    ],
    ids=range(9),
)
@pytest.mark.parametrize("share", [0, 0.005, 0.5, 0.9])
def test_a_cut_file_is_refused_by_name(data, share):
    with pytest.raises(InputError, match="frame7 is not a whole, readable image"):
        decoded(data[: int(len(data) * share)], 2)


def test_a_cut_jpeg_with_an_end_marker_or_a_lost_sector_is_refused():
    data = encoded(".jpg")
    for damaged in (data[:4000] + b"\xff\xd9", data[:4000] + bytes(2048) + data[6048:]):
        with pytest.raises(InputError, match="frame7"):
            decoded(damaged)


def test_padding_that_cameras_write_is_no_damage():
    data = encoded(".jpg")
    for padded in (data + bytes(5000), data[:-2] + b"\x01" * 12 + data[-2:]):
        assert np.array_equal(decoded(padded)[0], decoded(data)[0])


def test_a_harmless_flaw_does_not_hide_a_cut():
    data = encoded(".jpg").replace(b"\xff\xdb", b"\0\0\xff\xdb", 1)
    assert decoded(data)[0].shape == PICTURE.shape
    with pytest.raises(InputError, match="frame7"):
        decoded(data[:5000])


def test_an_absurd_size_is_refused_before_decoding():
    data = encoded(".jpg").replace(struct.pack(">HH", 157, 203), struct.pack(">HH", 60000, 60000))
    with pytest.raises(InputError, match="frame7 claims 60000 x 60000 pixels"):
        decoded(data)

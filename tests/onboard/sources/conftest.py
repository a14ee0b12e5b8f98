import struct

import cv2
import numpy as np
import pytest


@pytest.fixture(autouse=True)
def nothing_is_printed(capfd):
    yield
    assert capfd.readouterr().err == ""


@pytest.fixture
def images(tmp_path):
    """Writes a small image under each name, and returns their folder."""

    def write(*names):
        for name in names:
            path = tmp_path / name
            path.parent.mkdir(exist_ok=True)
            picture = np.full((64, 64, 3), 90, np.uint8)
            path.write_bytes(cv2.imencode(path.suffix.lower() or ".jpg", picture)[1].tobytes())
        return tmp_path

    return write


@pytest.fixture
def photo(images):
    """Writes a JPEG with EXIF tags."""

    def directory(entries, start):
        head, values = struct.pack("<H", len(entries)), b""
        for tag, kind, count, value in entries:
            if len(value) > 4:
                offset = start + 6 + 12 * len(entries) + len(values)
                values, value = values + value, struct.pack("<I", offset)
            head += struct.pack("<HHI4s", tag, kind, count, value)
        return (head + bytes(4) + values).ljust(200, b"\0")

    def write(name, taken, fraction=None, zone=None, geotagged=False):
        texts = [(0x9003, taken), (0x9011, zone), (0x9291, fraction)]
        exif = [(tag, 2, len(text) + 1, text.encode() + b"\0") for tag, text in texts if text]
        gps = [(2, 5, 3, struct.pack("<6I", 48, 1, 8, 1, 0, 1))]
        links = [(0x8769, 4, 1, struct.pack("<I", 208)), (0x8825, 4, 1, struct.pack("<I", 408))]
        block = b"Exif\0\0II*\0\x08\0\0\0" + directory(links[: 1 + geotagged], 8)
        block += directory(exif, 208) + directory(gps, 408)
        path = images(name) / name
        segment = b"\xff\xe1" + struct.pack(">H", len(block) + 2) + block
        path.write_bytes(b"\xff\xd8" + segment + path.read_bytes()[2:])
        return path.parent

    return write

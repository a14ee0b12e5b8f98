"""Small videos of a textured plain, and telemetry to go with them."""

from fractions import Fraction

import av
import cv2
import numpy as np

from shared.messages import CameraFrame, Navigation

LON, LAT = 11.5, 48.1
EAST_M, NORTH_M = 74_260.0, 111_195.0  # of a degree there
SIZE_PX = 480, 270
# 24 mm from 100 m.
GSD_M = 100 * 34.6 / 24 / SIZE_PX[0]
_NOISE = np.random.default_rng(1).random((400, 400), np.float32)
_GROUND = (cv2.resize(_NOISE, (2000, 2000), interpolation=cv2.INTER_CUBIC) * 200).clip(0, 255)


def view(east_m=0.0, north_m=0.0, heading_deg=0.0, gsd_m=GSD_M, tilt_deg=0.0):
    """What a camera with its top towards `heading_deg` sees."""
    (cos, tilt_cos), (sin, tilt_sin) = (
        f(np.radians([heading_deg, tilt_deg])) for f in (np.cos, np.sin)
    )
    focal_px = 100 / GSD_M
    centred = np.array([[1, 0, -(SIZE_PX[0] - 1) / 2], [0, 1, -(SIZE_PX[1] - 1) / 2], [0, 0, 1]])
    tilt = np.array(
        [[1, 0, 0], [0, tilt_cos, -focal_px * tilt_sin], [0, tilt_sin / focal_px, tilt_cos]]
    )
    size = gsd_m / GSD_M
    col, row = 1000 + east_m / GSD_M, 1000 - north_m / GSD_M
    place = np.array([[size * cos, -size * sin, col], [size * sin, size * cos, row], [0, 0, 1]])
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return cv2.warpPerspective(_GROUND, place @ tilt @ centred, SIZE_PX, flags=flags).astype("u1")


def numbered(count):
    """Pictures that show their number in eight binary stripes."""
    return [
        np.tile(np.unpackbits(np.uint8(number)).repeat(8) * 255, (48, 1)) for number in range(count)
    ]


def film(path, pictures, times_s=None, *, rate=5, klv=(), created=None, options=None, **codec):
    times_s = np.arange(len(pictures)) / rate if times_s is None else times_s
    tick = Fraction(1, 90_000)
    with av.open(str(path), "w", options=options) as container:
        if created:
            container.metadata["creation_time"] = created
        stream = container.add_stream("libx264", rate, {"preset": "ultrafast", "crf": "20"} | codec)
        stream.height, stream.width = pictures[0].shape
        stream.codec_context.time_base = tick
        data = container.add_data_stream("klv") if klv else None
        for number, (picture, time_s) in enumerate(zip(pictures, times_s, strict=True)):
            frame = av.VideoFrame.from_ndarray(cv2.merge([picture] * 3), format="bgr24")
            frame.pts = round(time_s / tick)
            container.mux(stream.encode(frame))
            if klv:
                packet = av.Packet(klv[number])
                packet.stream, packet.time_base = data, tick
                packet.pts = packet.dts = round(time_s / tick)
                container.mux(packet)
        container.mux(stream.encode(None))
    return path


def fix(east_m=0.0, north_m=0.0, rest="[rel_alt: 100.0 abs_alt: 612.3] [focal_len: 24.00]"):
    lon, lat = LON + east_m / EAST_M, LAT + north_m / NORTH_M
    return f"[latitude: {lat:.6f}] [longitude: {lon:.6f}] {rest}"


def subtitles(path, texts, rate=5, clock=None):
    def stamp(time_s):
        return f"00:{int(time_s // 60):02}:{time_s % 60:06.3f}".replace(".", ",")

    def line(number):
        moment = clock and np.datetime64(clock) + np.timedelta64(round(number / rate * 1000), "ms")
        return f"{moment}\n".replace("T", " ") if clock else ""

    cues = (
        f"{n + 1}\n{stamp(n / rate)} --> {stamp((n + 1) / rate)}\n{line(n)}{text}\n\n"
        for n, text in enumerate(texts)
    )
    path.write_text("".join(cues), "utf-8")
    return path


def frames(source):
    return [message for message in source if isinstance(message, CameraFrame)]


def poses(source, column):
    return np.array([getattr(m.poses, column)[0] for m in source if isinstance(m, Navigation)])


def gsd_of(source):
    return poses(source, "height_m")[0] / frames(source)[0].lens.focal_px


def warned(source, words):
    return sum(words in text for text in source.warnings)

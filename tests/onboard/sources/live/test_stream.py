import contextlib
import socket
import struct
from fractions import Fraction

import av
import numpy as np
import pytest
import simplejpeg

from shared.messages import CameraFrame, FlightEnd, FlightStart, Navigation
from tests.onboard.sources.live.rig import beats, free_udp_port, listening_to, sending

RATE_HZ = 20
X264 = {"preset": "ultrafast", "tune": "zerolatency", "g": "5", "threads": "1"}


def picture(number):
    """Its shade tells its number."""
    frame = av.VideoFrame.from_ndarray(np.full((96, 128, 3), number % 32 * 8, np.uint8), "bgr24")
    frame.pts, frame.time_base = number, Fraction(1, RATE_HZ)
    return frame


def number_of(frame):
    return round(simplejpeg.decode_jpeg(frame.image).mean() / 8)


def st_0601(number):
    """500 m above the sea over ground at 200 m, looking down with a view of 90 degrees."""
    items = {
        2: struct.pack(">Q", 1_715_940_000_000_000 + number * 1_000_000 // RATE_HZ),
        5: bytes(2),
        13: struct.pack(">i", round((48 + number % 32 * 1e-5) / 90 * (2**31 - 1))),
        14: struct.pack(">i", round(9 / 180 * (2**31 - 1))),
        15: struct.pack(">H", round(1400 / 19_900 * 65_535)),
        16: struct.pack(">H", 32_768),
        18: bytes(4),
        19: struct.pack(">i", -(2**30)),
        25: struct.pack(">H", round(1100 / 19_900 * 65_535)),
    }
    body = b"".join(bytes([tag, len(value)]) + value for tag, value in items.items()) + b"\x01\x02"
    packet = bytes.fromhex("060e2b34020b01010e01030101000000") + bytes([len(body) + 2]) + body
    return packet + struct.pack(">H", (sum(packet[::2]) * 256 + sum(packet[1::2])) % 65_536)


def test_udp_stream_with_klv_gives_frames_with_their_poses_and_lens():
    port = free_udp_port()

    def encode(stop):
        address = f"udp://127.0.0.1:{port}?pkt_size=1316&localaddr=127.0.0.1"
        with av.open(address, "w", "mpegts", {"flush_packets": "1"}) as out:
            video = out.add_stream("libx264", RATE_HZ, X264, width=128, height=96)
            data = out.add_data_stream("klv")
            for number in beats(1 / RATE_HZ, stop):
                out.mux(video.encode(picture(number)))
                packet = av.Packet(st_0601(number))
                packet.stream, packet.time_base = data, Fraction(1, RATE_HZ)
                packet.pts = packet.dts = number
                out.mux(packet)

    with listening_to(sources={"video": f"udp://127.0.0.1:{port}"}) as heard, sending(encode):
        frames = heard.until(4, CameraFrame)[1:3]
        # Had the source taken every interface, the port would not be free on this one.
        with socket.socket(type=socket.SOCK_DGRAM) as beside:
            beside.bind(("127.0.0.2", port))

    assert heard.of(FlightStart)[0].sensors == ("camera",) and heard.of(FlightEnd)[0].warnings == ()
    assert frames[1].time_ns - frames[0].time_ns == pytest.approx(0.2e9, rel=0.01)
    assert frames[0].lens.focal_px == pytest.approx(64, abs=0.01)
    for frame in frames:
        nearest = min(heard.of(Navigation), key=lambda each: abs(each.time_ns - frame.time_ns))
        poses = nearest.poses
        assert round((poses.lat[0] - 48) / 1e-5) == number_of(frame)
        assert (nearest.datum, poses.height_m[0]) == ("takeoff", pytest.approx(300, abs=0.5))
        assert (poses.roll_deg[0], poses.pitch_deg[0]) == pytest.approx((0, 0), abs=1e-3)


def serve_rtsp(link, stop, hang_up):
    """One session of H.264 in RTP, interleaved on the connection."""
    sdp = "v=0\r\ns=test\r\nt=0 0\r\nm=video 0 RTP/AVP 96\r\na=rtpmap:96 H264/90000\r\n"
    replies = {
        "DESCRIBE": f"Content-Type: application/sdp\r\nContent-Length: {len(sdp)}\r\n\r\n{sdp}",
        "SETUP": "Transport: RTP/AVP/TCP;unicast;interleaved=0-1\r\n\r\n",
    }
    with link, link.makefile() as requests, contextlib.suppress(ConnectionError):
        method = ""
        while method != "PLAY":
            lines = list(iter(lambda: requests.readline().strip(), ""))
            method, order = lines[0].split()[0], next(x for x in lines if x.startswith("CSeq"))
            rest = replies.get(method, "\r\n")
            link.sendall(f"RTSP/1.0 200 OK\r\n{order}\r\nSession: 1\r\n{rest}".encode())
        encoder, sequence = av.CodecContext.create("libx264", "w"), 0
        encoder.width, encoder.height, encoder.pix_fmt = 128, 96, "yuv420p"
        encoder.time_base, encoder.options = Fraction(1, RATE_HZ), X264
        for number in beats(1 / RATE_HZ, stop):
            if hang_up():
                return
            units = b"".join(map(bytes, encoder.encode(picture(number)))).split(b"\0\0\1")[1:]
            for index, unit in enumerate(units, 1):
                kind, sequence = 96 | 128 * (index == len(units)), sequence + 1
                head = struct.pack(">BBHII", 128, kind, sequence, number * 90_000 // RATE_HZ, 1)
                packet = head + unit.rstrip(b"\0")
                link.sendall(b"$\0" + struct.pack(">H", len(packet)) + packet)


def test_rtsp_camera_that_hangs_up_is_dialled_again_and_time_runs_on():
    def serve(stop):
        serve_rtsp(server.accept()[0], stop, lambda: len(heard.of(CameraFrame)) >= 2)
        serve_rtsp(server.accept()[0], stop, lambda: False)

    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(60)
        address = f"rtsp://pilot:secret@127.0.0.1:{server.getsockname()[1]}/main"
        with listening_to(sources={"video": address, "gsd_m": 0.1}) as heard, sending(serve):
            frames = heard.until(7, CameraFrame)

    steps_s = np.diff([frame.time_ns for frame in frames]) / 1e9
    assert steps_s.min() > 0.15 and np.median(steps_s) == pytest.approx(0.2, rel=0.01)
    assert steps_s.max() > 1 and len({frame.name for frame in frames}) == len(frames)
    assert (number_of(frames[1]) - number_of(frames[0])) % 32 == 4 and frames[0].gsd_m == 0.1
    warnings = " ".join(heard.of(FlightEnd)[0].warnings)
    assert "opened again" in warnings and "secret" not in warnings

"""A VLP-16 that flies north over level ground, and the files that it leaves."""

import datetime
import struct

import dpkt
import numpy as np

from shared.timescale import GPS_EPOCH_S, WEEK_S

HEIGHT_M, GROUND_M, SPEED_MPS = 40.0, 100.0, 10.0
LON, LAT = 9.0, 48.0
PERIOD_S = 1327.104e-6
# A quarter of a second before the hour, so that the packets' clock wraps.
START_S = datetime.datetime(2024, 5, 17, 10, tzinfo=datetime.UTC).timestamp() - 0.25
_ELEVATIONS = np.radians([-15, 1, -13, 3, -11, 5, -9, 7, -7, 9, -5, 11, -3, 13, -1, 15] * 2)
_BLOCK = np.dtype([("flag", "<u2"), ("azimuth", "<u2"), ("echoes", "<u2,u1", 32)])
_FIRED_S = (np.arange(32) // 16 * 55.296 + np.arange(32) % 16 * 2.304) * 1e-6


def payloads(count, start_s=START_S, roll_deg=0.0, product=0x22):
    """Each after its time. The ground is level for a scanner that is rolled by so much."""
    for number in range(count):
        block_s = (number + np.arange(12) / 12) * PERIOD_S
        across = np.radians(3600 * (block_s[:, None] + _FIRED_S) - roll_deg)
        range_m = HEIGHT_M / (np.cos(across) * np.cos(_ELEVATIONS))
        blocks = np.zeros(12, _BLOCK)
        blocks["flag"], blocks["azimuth"] = 0xEEFF, np.rint(360_000 * block_s) % 36_000
        blocks["echoes"]["f0"] = np.where((range_m > 0) & (range_m < 70), range_m / 0.002, 0)
        blocks["echoes"]["f1"] = 30
        time_s = start_s + number * PERIOD_S
        yield time_s, blocks.tobytes() + struct.pack("<IBB", int(time_s % 3600 * 1e6), 55, product)


def write_capture(path, stamped, clock_error_s=0.0, writer=dpkt.pcap.Writer):
    with path.open("wb") as file:
        capture = writer(file)
        for time_s, payload in stamped:
            udp = dpkt.udp.UDP(sport=2368, dport=2368, ulen=8 + len(payload), data=payload)
            frame = dpkt.ethernet.Ethernet(data=dpkt.ip.IP(p=17, data=udp))
            capture.writepkt(bytes(frame), time_s + clock_error_s)
    return path


def write_sbet(path, start_s=START_S - 3, seconds=8, roll_deg=0.0, hz=50):
    time_s = np.arange(0, seconds, 1 / hz)
    records = np.zeros((len(time_s), 17))
    records[:, 0] = (start_s + time_s - GPS_EPOCH_S + 18) % WEEK_S
    records[:, 1] = np.radians(LAT + time_s * SPEED_MPS / 111_200)
    records[:, 2], records[:, 3] = np.radians(LON), GROUND_M + HEIGHT_M
    records[:, 7], records[:, 9], records[:, 10] = np.radians(roll_deg), 0.4, 0.4
    records.tofile(path)
    return path

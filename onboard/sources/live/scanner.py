"""A Velodyne scanner's UDP packets."""

import time
from collections.abc import Iterator

from onboard.sources.extras import load_extra
from onboard.sources.live import Surroundings, network
from onboard.sources.live.clocks import DeviceClock
from onboard.sources.scans import velodyne
from shared.errors import InputError
from shared.messages import LidarPacket
from shared.timescale import SECOND_NS

# A scanner whose stamps are this near to their arrival has GNSS time. Any other counts from when
# it was switched on.
IN_STEP_NS = SECOND_NS
# Until an autopilot has had this long to give the time, the wrong clock may be the computer's.
AUTOPILOT_WAIT_NS = 5 * SECOND_NS


class LiveScanner:
    def __init__(self, address: str, around: Surroundings) -> None:
        load_extra("velodyne_decoder", "velodyne", "sources.velodyne")
        self._address = address
        self._around = around
        self._listener = network.bound(address, "sources.velodyne")

    def __iter__(self) -> Iterator[LidarPacket]:
        settings, warn, decoder = self._around.settings.lidar, self._around.warn, None
        for bundle in velodyne.bundles(self._payloads()):
            if decoder is None:
                doubts: list[str] = []
                try:
                    model = velodyne.model_of(bundle, settings.scanner, self._address, doubts)
                except InputError as error:
                    warn(str(error))
                    continue
                for doubt in doubts + velodyne.mount_doubts(settings):
                    warn(doubt)
                decoder = velodyne.VelodyneDecoder(model, settings)
            if packet := decoder.decode(bundle):
                yield packet
            else:
                warn(f"damaged packets came to {self._address}, and are skipped")

    def _payloads(self) -> Iterator[velodyne.Stamped]:
        around, device = self._around, DeviceClock()
        scanner, ticks_ns, in_step, judged_ns = None, 0, False, 0
        for payload, sender in network.datagrams(self._listener, self._address, around):
            if (past_ns := velodyne.past_hour_ns(payload)) is None:
                if len(payload) != velodyne.POSITION_BYTES:
                    around.warn(f"data that is not Velodyne's came to {self._address}")
                continue
            if sender != (scanner := scanner or sender):
                around.warn(f"several scanners send to {self._address}; only {scanner} is used")
                continue
            ticks_ns = velodyne.in_nearest_hour(past_ns, ticks_ns)
            device.observe(ticks_ns, time.monotonic_ns())
            if (arrival_ns := around.clock.of_device(device, ticks_ns)) is None:
                continue
            own_ns = velodyne.in_nearest_hour(past_ns, arrival_ns)
            # The limit widens once it is met, so that times do not flip between the two clocks.
            in_step = abs(own_ns - arrival_ns) < IN_STEP_NS * (2 if in_step else 1)
            judged_ns = judged_ns or time.monotonic_ns() + AUTOPILOT_WAIT_NS
            if not in_step and (around.clock.has_gnss_time or time.monotonic_ns() > judged_ns):
                around.warn(
                    "the scanner's clock is not on UTC, so its packets are timed by their arrival; "
                    "give it the GNSS receiver's pulse and sentence for sharper points"
                )
            yield own_ns if in_step else arrival_ns, payload

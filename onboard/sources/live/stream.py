"""Video from RTSP, from UDP or from a device, which is opened again whenever it breaks off."""

import time
from collections.abc import Iterator
from itertools import count
from typing import TYPE_CHECKING, cast
from urllib.parse import urlsplit

import av

from onboard.sources.live import RETRY_S, LiveMessage, Surroundings, network
from onboard.sources.live.clocks import DeviceClock
from onboard.sources.live.lens import StatedLens
from onboard.sources.live.stream_poses import StreamPoses
from onboard.sources.video.decoding import Decoder, Thinner, as_jpeg, upright
from shared.arrays import Image
from shared.errors import InputError
from shared.messages import CameraFrame
from shared.settings import without_login
from shared.timescale import SECOND_NS

if TYPE_CHECKING:
    from av.container import InputContainer

# Opening waits for a key frame, which may be seconds away.
OPEN_S = 15.0
# Every stream has shown itself by then, and what is read meanwhile is late.
_PROBE_US = 500_000
# So long the first frames of a stream with KLV are dropped, unless a pose has come.
KLV_WAIT_S = 2.0


class LiveVideo:
    def __init__(self, address: str, around: Surroundings) -> None:
        self._address, self._name = address, without_login(address)
        self._around = around
        self._settings = around.settings.sources
        self._lens = StatedLens(self._settings)
        self._max_lag_ns = (
            self._settings.latency_s + around.settings.camera.max_wait_s
        ) * SECOND_NS
        self._numbers = count(1)
        self._options = {"analyzeduration": str(_PROBE_US), "fpsprobesize": "0"}
        if address.startswith("rtsp"):
            # Over TCP no packet is lost, and no port is opened.
            self._format = "rtsp"
            self._options["rtsp_transport"] = "tcp"
        elif address.startswith("udp"):
            self._format = "mpegts"
            self._options |= {"buffer_size": str(network.BUFFER_BYTES), "overrun_nonfatal": "1"}
            if not network.is_multicast(address):
                network.bound(address, "sources.video").close()
                # Without this FFmpeg listens on every interface, whatever the address says.
                self._options["localaddr"] = urlsplit(address).hostname or ""
        elif any("v4l2" in name for name in av.formats_available):
            self._format = "v4l2"
        else:
            raise InputError(f"{address}: video devices are read on Linux only; stream it by RTSP")

    def __iter__(self) -> Iterator[LiveMessage]:
        around = self._around
        while not around.stop.is_set():
            cause = "it ended"
            try:
                with av.open(
                    self._address,
                    format=self._format,
                    container_options=self._options,
                    timeout=(OPEN_S, network.SILENCE_S),
                    metadata_errors="replace",
                ) as container:
                    yield from self._read(container)
            except av.error.ExitError:
                cause = "nothing came"
            except (av.FFmpegError, OSError) as error:
                cause = str(error.strerror)
            except InputError as error:
                cause = str(error)
            if not around.stop.is_set():
                around.warn(f"no video from {self._name} ({cause}); it is opened again")
            around.stop.wait(RETRY_S)

    def _read(self, container: "InputContainer") -> Iterator[LiveMessage]:
        if not container.streams.video or not container.streams.video[0].codec_context:
            raise InputError("it has no picture that can be decoded")
        around, video = self._around, container.streams.video[0]
        # The poses of two sources must not mix.
        klv = [s for s in container.streams.data if s.name == "klv" and not self._settings.mavlink]
        decoder, device, poses = Decoder(video), DeviceClock(), StreamPoses(self._name, around)
        thinner, shown_s, klv_due_s = Thinner(self._settings.fps), None, None
        for packet in container.demux(video, *klv):
            if around.stop.is_set():
                return
            time_s = None if packet.pts is None else float(packet.pts * packet.time_base)
            if packet.stream is video and time_s is not None:
                device.observe(round(time_s * SECOND_NS), time.monotonic_ns())
                shown_s = time_s
            if (zero_ns := around.clock.of_device(device, 0)) is not None:
                zero_ns -= round(self._settings.latency_s * SECOND_NS)
            if packet.stream is not video:
                # Asynchronous KLV has no time but its place among the frames.
                if shown_s is not None:
                    yield from poses.step(bytes(packet), time_s or shown_s, zero_ns)
                continue
            for frame in decoder.step(cast("av.Packet[av.VideoStream]", packet)):
                if zero_ns is None or frame.pts is None:
                    # The stream's clock may be starting again, and the thinner must forget it.
                    thinner, klv_due_s = Thinner(self._settings.fps), None
                    continue
                klv_due_s = klv_due_s or frame.time + KLV_WAIT_S
                awaited = klv and not poses.posed and frame.time < klv_due_s
                if not awaited and thinner.wants(frame.time):
                    aspect = float(video.sample_aspect_ratio or 1)
                    time_ns = zero_ns + round(frame.time * SECOND_NS)
                    if around.clock.now_ns() - time_ns > self._max_lag_ns:
                        raise InputError("it has fallen behind; send a smaller or slower picture")
                    yield from self._placed(time_ns, upright(frame, aspect), poses)
            if decoder.damaged:
                around.warn(f"{self._name} lost data; frames are skipped up to the next key frame")

    def _placed(self, time_ns: int, image: Image, poses: StreamPoses) -> list[CameraFrame]:
        size_px, gsd_m = (image.shape[1], image.shape[0]), self._settings.gsd_m
        lens = None if gsd_m else self._lens.of(size_px) or poses.lens(size_px)
        if not (lens or gsd_m):
            self._around.warn(
                f"frames of {self._name} are skipped: no KLV gives their pose and field of view; "
                "set sources.gsd_m, or sources.camera if the aircraft's poses are sent"
            )
            return []
        name = f"{next(self._numbers):06d}"
        return [CameraFrame(time_ns, name, as_jpeg(image), gsd_m=gsd_m, lens=lens)]

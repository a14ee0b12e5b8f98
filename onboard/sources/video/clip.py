"""One video file: what it holds, and its frames with their times."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

from onboard.sources.video.decoding import Decoder, upright
from shared.errors import InputError
from shared.timescale import from_datetime

if TYPE_CHECKING:
    from av import Packet, VideoFrame
    from av.container import InputContainer
    from av.video.stream import VideoStream

# By FFmpeg's name. A file is opened as the format that it shows, and never as a playlist.
_SIGNATURES = {
    "mov": rb".{4}(ftyp(?!hei[cx]|mif1|avif|crx |M4A )|moov|mdat|wide)",
    "avi": rb"RIFF.{4}AVI ",
    "matroska": rb"\x1aE\xdf\xa3",
    "mpeg": rb"\0\0\x01\xba",
    "flv": rb"FLV\x01",
    "asf": rb"0&\xb2u\x8ef\xcf\x11",
    "h264": rb"\0{2,3}\x01[\x09\x27\x47\x67]",
    "hevc": rb"\0{2,3}\x01[\x40\x46]\x01",
    # It may begin within a packet. Text, plain pixels and points can repeat a G as regularly.
    "mpegts": rb"(?!II[*+]|MM\0|BM|LASF|\x89MCAP)(?=.*[\x01-\x08])"
    rb"(.{0,187}(G.{187}){5}|.{4}(G.{191}){5})",
}
_SIGNATURE_BYTES = 1200
_WITHOUT_CLOCK = ("h264", "hevc")
# Sound and subtitles may outlast the picture by this much.
MAX_SHORTFALL_S = 1.0
_FIRST_CAMERA_YEAR = 2001  # a clock that was never set says 1904, 1970 or 2000


def is_video(path: Path) -> bool:
    """By its content."""
    return _format_of(path) is not None


def _format_of(path: Path) -> str | None:
    try:
        with path.open("rb") as file:
            head = file.read(_SIGNATURE_BYTES)
    except OSError:
        return None
    return next((name for name, sign in _SIGNATURES.items() if re.match(sign, head, re.S)), None)


def open_container(path: Path) -> "InputContainer":
    import av

    try:
        return av.open(str(path.resolve()), format=_format_of(path), metadata_errors="replace")
    except (av.FFmpegError, OSError) as error:
        raise InputError(
            f"{path} cannot be opened as a video ({error.strerror}); if it was cut short or the "
            "camera lost power, its index is missing: copy it again, or let the camera repair it"
        ) from error


def packets(container: "InputContainer", *streams: object) -> Iterator["Packet"]:  # type: ignore[type-arg]
    """As far as the file can be read."""
    from av.error import FFmpegError

    with suppress(FFmpegError):
        yield from (packet for packet in container.demux(*streams) if packet.size)


class Clip:
    """Times count from its first frame. `fps` serves a bare stream, which has no clock."""

    def __init__(self, path: Path, fps: float | None = None) -> None:
        self.path = path
        self.has_clock = _format_of(path) not in _WITHOUT_CLOCK
        with open_container(path) as container:
            if not container.streams.video or not container.streams.video[0].codec_context:
                raise InputError(f"{path} holds no picture that can be decoded; give a video")
            if not (self.has_clock or fps):
                raise InputError(
                    f"{path} is a bare stream without times; give its frame rate with --fps"
                )
            stream = container.streams.video[0]
            first = next(_frames(container, stream, Decoder(stream)), None)
            if first is None:
                raise InputError(f"no frame of {path} can be decoded; copy it from the card again")
            self.rate_hz = float(
                (stream.average_rate or stream.guessed_rate or 1) if self.has_clock else fps or 1
            )
            self.pixel_aspect = float(stream.sample_aspect_ratio or 1)
            self.size_px: tuple[int, int] = upright(first, self.pixel_aspect).shape[1::-1]
            self.created_ns = _created_ns(container.metadata.get("creation_time", ""))
            self.first_s = first.time or 0.0
            self.duration_s = _stated_duration_s(container, stream) if self.has_clock else 0.0
            self._may_jump = container.format.name in ("mpegts", "mpeg")
        if self.duration_s <= 0:
            with open_container(path) as container:
                count = sum(1 for _ in packets(container, container.streams.video[0]))
            self.duration_s = count / self.rate_hz

    def frames(self, warn: Callable[[str], None]) -> Iterator[tuple[float, "VideoFrame"]]:
        step_s = 1 / self.rate_hz
        time_s = -step_s
        with open_container(self.path) as container:
            stream = container.streams.video[0]
            decoder, origin_s = Decoder(stream), self.first_s
            for frame in _frames(container, stream, decoder):
                if not self.has_clock or frame.pts is None:
                    time_s += step_s
                    yield time_s, frame
                    continue
                if self._may_jump and frame.time - origin_s < time_s - MAX_SHORTFALL_S:
                    warn(
                        f"the clock of {self.path} starts again after {time_s:.1f} s, and the rest "
                        "is not used; give recordings that were joined as separate files"
                    )
                    return
                time_s = frame.time - origin_s
                yield time_s, frame
        if decoder.damaged:
            warn(
                f"{self.path} is damaged in {decoder.damaged} packets; the frames from each to "
                "the next key frame are skipped"
            )
        if time_s + step_s < self.duration_s - MAX_SHORTFALL_S:
            warn(
                f"{self.path} is cut short: only {time_s + step_s:.1f} s of its "
                f"{self.duration_s:.1f} s can be read"
            )


def _frames(
    container: "InputContainer", stream: "VideoStream", decoder: Decoder
) -> Iterator["VideoFrame"]:
    for packet in packets(container, stream):
        yield from decoder.step(packet)
    yield from decoder.step(None)


def _stated_duration_s(container: "InputContainer", stream: "VideoStream") -> float:
    if stream.duration and stream.time_base:
        return float(stream.duration * stream.time_base)
    return (container.duration or 0) / 1e6


def _created_ns(text: str) -> int | None:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return None
    return from_datetime(moment) if moment.year >= _FIRST_CAMERA_YEAR else None

"""From a video's packets to upright pictures. It needs no file, so it serves a stream too."""

from collections import deque
from typing import TYPE_CHECKING

import cv2
import numpy as np
import simplejpeg

from shared.arrays import Image

if TYPE_CHECKING:
    from av import Packet, VideoFrame
    from av.video.stream import VideoStream

# A car then moves about its length between frames, which the tracker follows with ease.
DEFAULT_RATE_HZ = 5.0
JPEG_QUALITY = 85
# A larger picture is reduced before it is searched, so its finest detail is not worth keeping.
LARGE_PIXELS, LARGE_JPEG_QUALITY = 4_000_000, 55
# Damage smears the picture until the next key frame. Streams that have none heal within this time.
MAX_SMEAR_S = 3.0
# By a decoder, for reordering and for its threads.
MAX_FRAMES_HELD = 64


class Decoder:
    """Gives whole frames in the order of showing, and counts the damaged packets."""

    def __init__(self, stream: "VideoStream") -> None:
        stream.thread_type = "AUTO"
        self.damaged = 0
        self._stream = stream
        self._whole = False
        self._suspect_pts: deque[int] = deque(maxlen=MAX_FRAMES_HELD)
        self._smeared = False
        self._smeared_since_s: float | None = None

    def step(self, packet: "Packet[VideoStream] | None") -> list["VideoFrame"]:
        """None, or the empty packet that ends a stream, gives the frames still held."""
        from av.error import FFmpegError

        if packet is not None and packet.is_corrupt and packet.pts is not None:
            self._suspect_pts.append(packet.pts)
        try:
            frames = self._stream.decode(packet)
        except EOFError:
            return []
        except FFmpegError:
            self._note_damage()
            return []
        return [frame for frame in frames if self._is_whole(frame)]

    def _note_damage(self) -> None:
        # A stream that is joined between key frames cannot be decoded yet, but is sound.
        self.damaged += self._whole
        self._smeared, self._smeared_since_s = True, None

    def _is_whole(self, frame: "VideoFrame") -> bool:
        # Lost blocks are filled from an earlier frame, which moves the vehicles back.
        if frame.is_corrupt or frame.pts in self._suspect_pts:
            self._note_damage()
            return False
        if self._smeared:
            time_s = frame.time or 0.0
            if self._smeared_since_s is None:
                self._smeared_since_s = time_s
            self._smeared = not frame.key_frame and time_s - self._smeared_since_s < MAX_SMEAR_S
        self._whole |= not self._smeared
        return not self._smeared


class Thinner:
    """Picks every nth frame, with n such that about `rate_hz` remain. Time never runs back."""

    def __init__(self, rate_hz: float = DEFAULT_RATE_HZ) -> None:
        self._period_s = 1 / rate_hz
        self._kept_s = self._seen_s = -np.inf

    def wants(self, time_s: float) -> bool:
        step_s, self._seen_s = time_s - self._seen_s, time_s
        early_s = np.clip(step_s, 0, self._period_s) / 2
        if time_s - self._kept_s < self._period_s - early_s:
            return False
        self._kept_s = time_s
        return True


def upright(frame: "VideoFrame", pixel_aspect: float = 1.0) -> Image:
    """BGR as a player shows it: with square pixels, and turned by the rotation tag."""
    image = frame.to_ndarray(format="bgr24")
    size_px = round(frame.width * pixel_aspect), frame.height
    if frame.interlaced_frame:  # the two fields are of different moments
        image = image[::2]
    if image.shape[1::-1] != size_px:
        image = cv2.resize(image, size_px, interpolation=cv2.INTER_LINEAR)
    return np.ascontiguousarray(np.rot90(image, round(frame.rotation / 90)), np.uint8)


def as_jpeg(image: Image) -> Image:
    """For `CameraFrame.image`: a twentieth of the size, and it can be decoded coarsely."""
    quality = LARGE_JPEG_QUALITY if image[..., 0].size > LARGE_PIXELS else JPEG_QUALITY
    data = simplejpeg.encode_jpeg(image, quality, "BGR", "420", fastdct=True)
    return np.frombuffer(data, np.uint8)

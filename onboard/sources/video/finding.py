"""Finds a video's telemetry: in a file that was given, in one beside it, or within it."""

import datetime
from fractions import Fraction
from pathlib import Path

import numpy as np

from onboard.sources.video.clip import Clip, is_video, open_container, packets
from onboard.sources.video.flight_log import read_flight_log
from onboard.sources.video.klv import KEY_START, read_klv
from onboard.sources.video.srt import CUE_TIMES, cues_in, read_cues
from onboard.sources.video.telemetry import Telemetry
from shared.errors import InputError
from shared.text import folded, marked_encoding, read_text

# Subtitles are tied to the frames, so they come before a log.
SIDECAR_SUFFIXES = (".srt", ".klv", ".csv")
_HEAD_BYTES = 8192


def is_telemetry(path: Path) -> bool:
    """Whether the content is that of subtitles, a flight log or bare KLV."""
    head = _head(path)
    text = head.decode(marked_encoding(head), errors="replace").lower()
    is_log = "\0" not in text and "lat" in text and ("lon" in text or "lng" in text)
    return head.startswith(KEY_START) or bool(CUE_TIMES.search(text)) or is_log


def read_telemetry(path: Path, date: datetime.date | None = None) -> Telemetry:
    """Of subtitles, a log, bare KLV or a video. Raises InputError unless there is a fix."""
    if is_video(path):
        if found := embedded_telemetry(Clip(path, fps=1)):
            return found
        raise InputError(f"{path} holds no subtitles and no KLV metadata")
    if KEY_START in _head(path):
        return read_klv(str(path), [(np.nan, path.read_bytes())])
    if cues := cues_in(read_text(path, ())):
        return read_cues(str(path), cues)
    if path.suffix.lower() == ".srt":
        raise InputError(f"{path} holds no subtitles; copy it from the card again")
    return read_flight_log(path, date)


def sidecars(video: Path) -> list[Path]:
    """Files of the same stem in any letter case, the best first."""
    stems = {folded(video.stem), folded(video.name)}
    beside = [path for path in sorted(video.parent.iterdir()) if folded(path.stem) in stems]
    return [path for end in SIDECAR_SUFFIXES for path in beside if path.suffix.lower() == end]


def embedded_telemetry(clip: Clip) -> Telemetry | None:
    """The packets are only sorted, not decoded."""
    pieces = _klv_pieces(clip)
    if any(KEY_START in piece for _, piece in pieces):
        return read_klv(str(clip.path), pieces)
    cues = _cues(clip)
    return read_cues(str(clip.path), cues) if cues else None


def _klv_pieces(clip: Clip) -> list[tuple[float, bytes]]:
    pieces, frames = [], []
    with open_container(clip.path) as container:
        data = [stream for stream in container.streams.data if stream.name == "klv"]
        for packet in packets(container, container.streams.video[0], *data) if data else ():
            time_s = _time_s(packet.pts, packet.time_base) - clip.first_s
            if packet.stream.type != "video":
                pieces.append((time_s, packet.pos or 0, bytes(packet)))
            elif packet.pos is not None and not np.isnan(time_s):
                frames.append((packet.pos, time_s))
    # Asynchronous KLV has no time but that of the frame which follows it in the file.
    places, times_s = np.array([*sorted(frames), (np.inf, np.nan)]).T
    return [
        (times_s[np.searchsorted(places, place)] if np.isnan(time_s) else time_s, piece)
        for time_s, place, piece in pieces
    ]


def _cues(clip: Clip) -> list[tuple[float, str]]:
    with open_container(clip.path) as container:
        if not container.streams.subtitles:
            return []
        stream = container.streams.subtitles[0]
        counted = 2 if stream.name == "mov_text" else 0  # MP4 puts the text's length first
        return [
            (
                _time_s(packet.pts, packet.time_base) - clip.first_s,
                bytes(packet)[counted:].decode(errors="replace") + "\n",
            )
            for packet in packets(container, stream)
            if packet.size > counted and packet.pts is not None
        ]


def _time_s(pts: int | None, time_base: Fraction | None) -> float:
    return np.nan if pts is None or time_base is None else float(pts * time_base)


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(_HEAD_BYTES)
    except OSError:
        return b""

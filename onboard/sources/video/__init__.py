"""Video files and their telemetry."""

from onboard.sources.video.clip import is_video
from onboard.sources.video.finding import is_telemetry, read_telemetry
from onboard.sources.video.source import VideoSource, open_video
from onboard.sources.video.telemetry import Telemetry

__all__ = ["Telemetry", "VideoSource", "is_telemetry", "is_video", "open_video", "read_telemetry"]

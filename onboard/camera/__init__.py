"""From camera frames to vehicle detections on the ground."""

import os

# Unless told otherwise before it loads, onnxruntime sends usage data to its maker.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

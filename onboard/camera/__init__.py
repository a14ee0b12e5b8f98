"""From camera frames to vehicle detections on the ground."""

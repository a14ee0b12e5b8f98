"""From detections to tracked vehicles on observed road."""

"""Trains and scores the vehicle detector. See docs/detector.md."""

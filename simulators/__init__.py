"""Recorded and synthetic flights. Internal."""

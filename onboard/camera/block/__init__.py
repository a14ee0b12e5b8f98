"""Adjusts the poses of a block of overlapping photos, and finds the ground below them.

The camera chain registers each frame to the one before, which is enough at several frames a second.
Photos are seconds apart, tilted wrongly by degrees, and meet again a flight line later.
"""

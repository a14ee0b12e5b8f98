"""Raw frames with their poses: geotagged photos, pose tables and trajectories.

docs/photos.md says what is accepted.
"""

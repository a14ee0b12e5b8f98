"""Rendered traffic, whose sizes, axes and classes are exact where real labels have none."""

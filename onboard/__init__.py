"""Turns sensor data into observations. Internal."""

"""What aircraft, ground and simulators have in common. Internal."""

"""The landscape and the vehicles in it: one world for both sensors, built as it is seen."""

"""Roads and the vehicles on them, from SUMO."""

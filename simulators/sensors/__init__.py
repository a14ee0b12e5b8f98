"""The simulated aircraft, its navigation unit, its camera and its laser scanner."""

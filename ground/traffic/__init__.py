"""Density, speed and flow by Edie's definitions. Pure functions; docs/results.md has the maths."""

"""The onboard processes: a short socket loop around each algorithm."""

"""Gets results to the ground over a poor link."""

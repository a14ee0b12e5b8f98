"""From a scanner's returns to the vehicles on the road."""

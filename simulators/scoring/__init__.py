"""Results against the truth of a simulated flight, or against labels."""

"""A synthetic world and a camera above it. Positions are metres from the scene's origin."""

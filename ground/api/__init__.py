"""The HTTP side of the ground station. docs/ground.md lists the routes."""

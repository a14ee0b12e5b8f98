"""Where the aircraft was when a sensor measured."""

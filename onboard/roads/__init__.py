"""Roads found in flight."""

"""Roads: reading them, and finding places on them."""

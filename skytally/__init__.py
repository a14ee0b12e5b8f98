"""Road traffic measurement from the air."""

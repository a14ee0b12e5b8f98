"""The ground station: receiver, store, traffic measures, API and map. Internal."""

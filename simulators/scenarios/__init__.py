"""The built-in scenarios. `python -m simulators.scenarios` makes their data files anew."""

"""The result files. docs/results.md describes them."""

from ground.results.folder import write_results

__all__ = ["write_results"]

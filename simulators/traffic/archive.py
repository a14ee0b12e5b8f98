"""The small trajectory files of the built-in scenarios."""

from pathlib import Path

import numpy as np

from simulators.traffic.trajectories import Runs, Trajectories
from simulators.vehicles import Fleet

# Of x, y, level and heading. What is stored is how the steps change, which is little.
_RESOLUTION = np.array([0.02, 0.02, 0.02, 0.002])


def write_archive(traffic: Trajectories, path: Path) -> None:
    whole = np.rint(traffic.knots / _RESOLUTION).astype(np.int32).T
    changes = np.diff(whole, n=2, prepend=np.zeros((4, 2), np.int32))
    # With the sign in the lowest bit and a plane for each byte, most planes are all but zero.
    folded = np.ascontiguousarray((changes << 1) ^ (changes >> 31), "<i4")
    planes = np.moveaxis(folded[..., None].view(np.uint8), -1, 0).copy()
    columns = {f"fleet.{name}": column for name, column in vars(traffic.fleet).items()}
    columns |= {f"runs.{name}": column for name, column in vars(traffic.runs).items()}
    np.savez_compressed(path, planes=planes, **columns)


def read_archive(path: Path) -> Trajectories:
    with np.load(path) as stored:
        folded = np.moveaxis(stored["planes"], 0, -1).copy().view("<i4")[..., 0]
        fleet, runs = (
            {key.removeprefix(table): stored[key] for key in stored if key.startswith(table)}
            for table in ("fleet.", "runs.")
        )
    changes = (folded >> 1) ^ -(folded & 1)
    knots = changes.cumsum(axis=1).cumsum(axis=1).T * _RESOLUTION
    return Trajectories(Fleet(**fleet), Runs(**runs), np.ascontiguousarray(knots))

"""Raw scanner files: Velodyne captures with a trajectory, and the text files of I_FLOW.

docs/scanner-files.md says what is accepted.
"""

import datetime
from collections.abc import Sequence
from pathlib import Path

from onboard.sources.image_files import files_in, holds_images
from onboard.sources.points.files import split_inputs
from onboard.sources.scans.pcap import is_capture
from onboard.sources.scans.source import ScanSource
from onboard.sources.trajectory import is_trajectory
from shared.errors import InputError
from shared.settings import LidarSettings

__all__ = ["ScanSource", "open_scans", "split_scans"]

# All three hold bare columns of numbers, so only the name tells heights from intensities.
_IFLOW_SUFFIXES = {".xyz", ".xyi", ".clp"}
_UNFINISHED_SUFFIXES = {".bak", ".tmp", ".part"}


def split_scans(inputs: Sequence[Path]) -> tuple[list[Path], list[Path]]:
    """The scanner files, each once, and the inputs that remain to be read as something else.

    Trajectories and .xyz files also lie beside tiles and frames, where they are no input.
    """
    listed = {given: _listed(given) for given in inputs}
    captured = any(is_capture(path) for paths in listed.values() for path in paths)
    with_poses = captured or all(map(is_trajectory, inputs))
    scans: dict[Path, Path] = {}
    others = []
    for given, paths in listed.items():
        found = [p for p in paths if is_capture(p) or (with_poses and is_trajectory(p))]
        texts = [path for path in paths if _is_iflow(path)]
        mixed = bool(found or texts) and given.is_dir() and _holds_more(given)
        found += [] if mixed or (captured and given.is_dir()) else texts
        scans |= {path.resolve(): path for path in found}
        if not found or mixed:
            others.append(given)
    return list(scans.values()), others


def open_scans(
    paths: Sequence[Path],
    *,
    settings: LidarSettings | None = None,
    crs: str | None = None,
    date: datetime.date | None = None,
    near_ns: int | None = None,
    working_crs: str | None = None,
) -> ScanSource:
    """The files that `split_scans` found, as one flight. Raises InputError unless they are one.

    `near_ns` and `working_crs` are the time and the CRS of the same flight's other sensor.
    """
    captures = [path for path in paths if is_capture(path)]
    texts = [path for path in paths if path not in captures and _is_iflow(path)]
    trajectories = [path for path in paths if path not in captures + texts]
    if captures and texts:
        raise InputError(f"{captures[0]} and {texts[0]} are two scans; process each on its own")
    if captures:
        from onboard.sources.scans.captures import open_captures

        return open_captures(captures, trajectories, settings or LidarSettings(), crs, date)
    if not texts:
        raise InputError(
            f"{paths[0]} is a trajectory, which shows no vehicles; give the scanner's pcap with it"
        )
    from onboard.sources.scans.iflow import open_iflow

    return open_iflow(texts, crs, date, near_ns, working_crs)


def _listed(given: Path) -> list[Path]:
    if not given.is_dir():
        return [given]
    return [path for path in files_in(given) if path.suffix.lower() not in _UNFINISHED_SUFFIXES]


def _is_iflow(path: Path) -> bool:
    return path.suffix.lower() in _IFLOW_SUFFIXES and path.is_file()


def _holds_more(folder: Path) -> bool:
    return holds_images(folder) or bool(split_inputs([folder])[0])

"""Finds the point clouds among the inputs, by their content, without loading a decoder."""

from collections.abc import Sequence
from pathlib import Path

from onboard.sources.image_files import files_in, holds_images

SIGNATURE = b"LASF"
# A file of this name is reported if it is empty or damaged, and not passed over as a stray.
_SUFFIXES = {".las", ".laz"}
_UNFINISHED_SUFFIXES = {".bak", ".tmp", ".part"}


def split_inputs(inputs: Sequence[Path]) -> tuple[list[Path], list[Path]]:
    """The point cloud files, each once, and the inputs that remain to be read as frames."""
    clouds: dict[Path, Path] = {}
    others = []
    for given in inputs:
        paths = [given]
        if given.is_dir():
            paths = [p for p in files_in(given) if p.suffix.lower() not in _UNFINISHED_SUFFIXES]
        found = [path for path in paths if _is_cloud(path)]
        clouds |= {path.resolve(): path for path in found}
        if not found or (given.is_dir() and holds_images(given)):
            others.append(given)
    return list(clouds.values()), others


def _is_cloud(path: Path) -> bool:
    named = path.suffix.lower() in _SUFFIXES
    if not path.is_file():
        return named and path.is_symlink()
    try:
        with path.open("rb") as file:
            return named or file.read(len(SIGNATURE)) == SIGNATURE
    except OSError:
        return named

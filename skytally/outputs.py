"""Places to write to, checked before the work that fills them."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from shared.errors import InputError


def prepare_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        cause = "a file has that name" if folder.is_file() else error.strerror
        raise InputError(f"cannot write to the folder {folder}: {cause}; choose another") from error


@contextmanager
def replacing(path: Path, inputs: list[Path]) -> Iterator[Path]:
    """A scratch file that takes the place of `path` once it is whole."""
    if path.is_dir():
        raise InputError(f"{path} is a folder; give --out the name of a file")
    if path.exists() and any(each.exists() and path.samefile(each) for each in inputs):
        raise InputError(f"{path} is an input and would be overwritten; give another --out")
    prepare_folder(path.parent)
    scratch = path.with_name(f".{path.name}.part")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)

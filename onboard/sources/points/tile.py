"""One LAS, LAZ or COPC file: its header, and its records as far as they go."""

import logging
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import laspy
import lazrs
import numpy as np

from onboard.sources.points.cut_laz import with_chunk_table
from onboard.sources.points.files import SIGNATURE
from shared.arrays import AnyArray
from shared.errors import InputError

# Few enough to stay in the processor's cache, many enough to hide Python's overhead.
CHUNK_POINTS = 250_000
_NEEDED = (
    lazrs.SELECTIVE_DECOMPRESS_XY_RETURNS_CHANNEL
    | lazrs.SELECTIVE_DECOMPRESS_Z
    | lazrs.SELECTIVE_DECOMPRESS_CLASSIFICATION
    | lazrs.SELECTIVE_DECOMPRESS_FLAGS
    | lazrs.SELECTIVE_DECOMPRESS_INTENSITY
    | lazrs.SELECTIVE_DECOMPRESS_GPS_TIME
)
_CRS_OWNERS = ("LASF_Projection", "liblas")
_SIZES = struct.Struct("<96xII")  # where the points begin, and how many VLRs lie before
_VLR_BYTES = 54
_EVLR = struct.Struct("<2x16sHQ32x")
_MAX_SCALE_OR_OFFSET = 1e12
_MAX_CRS_BYTES = 1 << 20

# It reports flaws in parts of the header that are not used here.
logging.getLogger("laspy").addHandler(logging.NullHandler())


class Tile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.fault: str | None = None  # why `chunks` ended early
        try:
            self._size = path.stat().st_size
            with path.open("rb") as file:
                self.header = self._read_header(file)
                self.crs_records = self._crs_records(file)
        except OSError as error:
            raise InputError(f"{path} cannot be read ({error.strerror}); check it") from error

    def chunks(self) -> Iterator[Any]:
        """laspy's packed records. Raises InputError if there is none."""
        header, done = self.header, 0
        try:
            with self.path.open("rb") as file:
                for array in (
                    self._unzipped(file) if header.are_points_compressed else self._plain(file)
                ):
                    if len(array):
                        done += len(array)
                        yield laspy.PackedPointRecord(array, header.point_format)
        except OSError as error:
            self.fault = f"cannot be read to its end ({error.strerror})"
        if done < header.point_count:
            cause = self.fault or "is cut short"
            self.fault = f"{cause}: {done} of its {header.point_count} points could be read"
        elif done and not header.point_count:
            self.fault = f"was never finished: its header counts no points, and {done} were found"
        if not done:
            raise InputError(
                f"{self.path} {self.fault or 'holds no points'}; copy or export it again"
            )

    def _read_header(self, file: BinaryIO) -> Any:
        start = file.read(_SIZES.size)
        if not start.startswith(SIGNATURE):
            cause = "is not a LAS or LAZ file" if start else "is empty"
            raise InputError(f"{self.path} {cause}; copy or export it again")
        try:
            offset, vlrs = _SIZES.unpack(start)
            if not vlrs * _VLR_BYTES < offset <= self._size:
                raise ValueError("it ends before its points begin")
            file.seek(0)
            header = laspy.LasHeader.read_from(file)
            numbers = np.abs([*header.scales, *header.offsets])
            if not ((numbers < _MAX_SCALE_OR_OFFSET).all() and header.scales.all()):
                raise ValueError("its scales or offsets make no sense")
            if header.are_points_compressed and not header.vlrs.get("LasZipVlr"):
                raise ValueError("it does not say how it is compressed")
        except (
            laspy.LaspyException,
            ValueError,
            LookupError,
            ArithmeticError,
            struct.error,
        ) as error:
            raise InputError(
                f"{self.path} has a cut or damaged LAS header ({error}); copy or export it again"
            ) from error
        return header

    def _crs_records(self, file: BinaryIO) -> dict[int, bytes]:
        """By record id. laspy would load every extended record, and waveforms are gigabytes."""
        found = {
            vlr.record_id: bytes(vlr.record_data_bytes())
            for owner in reversed(_CRS_OWNERS)
            for vlr in self.header.vlrs
            if vlr.user_id == owner
        }
        position = self.header.start_of_first_evlr
        for _ in range(self.header.number_of_evlrs):
            if not self.header.offset_to_point_data <= position <= self._size - _EVLR.size:
                break
            file.seek(position)
            owner, number, size = _EVLR.unpack(file.read(_EVLR.size))
            if owner.startswith(_CRS_OWNERS[0].encode()):
                found[number] = file.read(min(size, _MAX_CRS_BYTES))
            position += _EVLR.size + size
        return found

    def _plain(self, file: BinaryIO) -> Iterator[AnyArray]:
        header, dtype = self.header, self.header.point_format.dtype()
        end = min(header.start_of_first_evlr or self._size, self._size)
        room = max(end - header.offset_to_point_data, 0) // dtype.itemsize
        count = min(header.point_count, room) or room
        file.seek(header.offset_to_point_data)
        for done in range(0, count, CHUNK_POINTS):
            yield np.fromfile(file, dtype, min(CHUNK_POINTS, count - done))

    def _unzipped(self, file: BinaryIO) -> Iterator[AnyArray]:
        header, dtype = self.header, self.header.point_format.dtype()
        scheme = header.vlrs.get("LasZipVlr")[0].record_data
        array = np.zeros(0, dtype)
        try:
            source, count = with_chunk_table(file, self._size, header, scheme)
            selection = lazrs.DecompressionSelection(_NEEDED)
            decoder = lazrs.LasZipDecompressor(source, scheme, selection)
            for done in range(0, count, CHUNK_POINTS):
                array = np.zeros(min(CHUNK_POINTS, count - done), dtype)
                decoder.decompress_many(array.view(np.uint8))
                yield array
        except BaseException as error:
            # A panic in Rust is no Exception, and its class cannot be imported.
            if type(error).__name__ not in ("LazrsError", "PanicException"):
                raise
            if "fill whole buffer" not in str(error):
                self.fault = f"is damaged ({error})"
            # The decoder has filled the array up to the break, and perhaps half a record more.
            filled = np.flatnonzero(array.view(np.uint8).reshape(-1, dtype.itemsize).any(axis=1))
            yield array[: filled.max(initial=0)]

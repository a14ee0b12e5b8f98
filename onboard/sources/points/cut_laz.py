"""A LAZ file keeps its chunk table at the end, and lazrs will not start without one."""

import io
import struct
import sys
from typing import Any, BinaryIO

import lazrs

_OFFSET = struct.Struct("<q")
_TABLE_HEAD = struct.Struct("<II")  # version, chunks
# Each attribute of point formats 6 to 10 is a layer of its own, and so is each extra byte.
_LAYERS = {6: 9, 7: 10, 8: 11, 9: 10, 10: 12}


def with_chunk_table(file: BinaryIO, size: int, header: Any, scheme: bytes) -> tuple[Any, int]:
    """The file at its points, with a table made up if need be, and how many points to ask for."""
    start, vlr = header.offset_to_point_data, lazrs.LazVlr(scheme)
    # Only the end of the data stops the reading of a file that was never finished.
    count = header.point_count or sys.maxsize
    chunks = []
    if header.point_format.id in _LAYERS:
        # lazrs would reserve the gigabytes that a damaged chunk claims.
        chunks = _whole_chunks(file, size, header, count)
        count = min(count, sum(points for points, _ in chunks))
    if _has_table(file, size, start, vlr):
        file.seek(start)
        return file, count if header.point_count else 0
    # Chunks of one size are read one after another, with no look at the table.
    table = io.BytesIO()
    lazrs.write_chunk_table(table, chunks, vlr)
    return _Mended(file, size, start, table.getvalue()), count


def _has_table(file: BinaryIO, size: int, start: int, vlr: Any) -> bool:
    try:
        # A writer that could not seek puts the table's offset last.
        for position in (start, size - _OFFSET.size):
            file.seek(position)
            (offset,) = _OFFSET.unpack(file.read(_OFFSET.size))
            if offset > start:
                break
        if not start < offset < size:
            return False
        file.seek(offset)
        version, chunks = _TABLE_HEAD.unpack(file.read(_TABLE_HEAD.size))
        # lazrs would reserve memory for any count, and end the process if that fails.
        if version or chunks > size // vlr.item_size() + 1:
            return False
        file.seek(start)
        return bool(lazrs.read_chunk_table(file, vlr)) or offset == start + _OFFSET.size
    except (struct.error, lazrs.LazrsError):
        return False


def _whole_chunks(file: BinaryIO, size: int, header: Any, count: int) -> list[tuple[int, int]]:
    """The points and bytes of each layered chunk, which follow its first point."""
    point_format = header.point_format
    layers = _LAYERS[point_format.id] + point_format.num_extra_bytes
    head = struct.Struct(f"<{point_format.size}xI{layers}I")
    chunks, position = [], header.offset_to_point_data + _OFFSET.size
    while count > 0 and position + head.size <= size:
        file.seek(position)
        points, *sizes = head.unpack(file.read(head.size))
        position += head.size + sum(sizes)
        if position > size or not points:
            break
        chunks.append((points, head.size + sum(sizes)))
        count -= points
    return chunks


class _Mended(io.RawIOBase):
    """The file, then a hole at which reading ends, then the table."""

    def __init__(self, file: BinaryIO, size: int, start: int, table: bytes) -> None:
        self._file = file
        self._start = start
        self._table = table
        self._table_at = size + _OFFSET.size
        self._position = start

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        self._position = offset + (0, self._position, self._table_at + len(self._table))[whence]
        return self._position

    def readinto(self, buffer: Any, /) -> int:
        if self._position >= self._table_at:
            data = self._table[self._position - self._table_at :]
        elif 0 <= self._position - self._start < _OFFSET.size:
            data = _OFFSET.pack(self._table_at)[self._position - self._start :]
        else:
            self._file.seek(self._position)
            data = self._file.read(len(buffer))
        count = min(len(data), len(buffer))
        buffer[:count] = data[:count]
        self._position += count
        return count

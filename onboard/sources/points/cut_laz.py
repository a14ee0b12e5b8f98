"""A LAZ file keeps its chunk table at the end, and lazrs will not start without one."""

import io
import struct
from typing import Any, BinaryIO

import lazrs

_OFFSET = struct.Struct("<q")
_TABLE_HEAD = struct.Struct("<II")  # version, chunks
# Each attribute of point formats 6 to 10 is a layer of its own, and so is each extra byte.
_LAYERS = {6: 9, 7: 10, 8: 11, 9: 10, 10: 12}


def with_chunk_table(file: BinaryIO, size: int, header: Any, scheme: bytes) -> tuple[Any, bool]:
    """The file at its points or, if it is not whole, a view of it with a table made up."""
    start, vlr = header.offset_to_point_data, lazrs.LazVlr(scheme)
    whole = _has_table(file, size, start, vlr)
    source: Any = file
    if not whole:
        table = io.BytesIO()
        # Chunks of one size are read one after another, with no look at the table.
        chunks = _walk(file, size, header) if vlr.uses_variable_size_chunks() else []
        lazrs.write_chunk_table(table, chunks, vlr)
        source = _Mended(file, size, start, table.getvalue())
    source.seek(start)
    return source, whole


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


def _walk(file: BinaryIO, size: int, header: Any) -> list[tuple[int, int]]:
    """The points and bytes of each layered chunk, which follow its first point."""
    point_format = header.point_format
    if point_format.id not in _LAYERS:
        return []
    layers = _LAYERS[point_format.id] + point_format.num_extra_bytes
    head = struct.Struct(f"<{point_format.size}xI{layers}I")
    chunks, position = [], header.offset_to_point_data + _OFFSET.size
    while position + head.size <= size:
        file.seek(position)
        points, *sizes = head.unpack(file.read(head.size))
        position += head.size + sum(sizes)
        if position > size or not points:
            break
        chunks.append((points, head.size + sum(sizes)))
    return chunks


class _Mended(io.RawIOBase):
    """The file, then a hole at which reading ends, then the table."""

    def __init__(self, file: BinaryIO, size: int, start: int, table: bytes) -> None:
        self._file = file
        self._start = start
        self._table = table
        self._table_at = size + _OFFSET.size
        self._position = 0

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

"""Reads the sizes of a Parquet file's row groups, which polars does not expose.

A row group is the unit in which Parquet is decoded, so the reader cuts the file between them. Their
sizes are in the footer, a `FileMetaData` structure in Thrift's compact encoding. Only enough of
that encoding is understood here to step over the other fields.
"""

import os
from collections.abc import Iterator
from pathlib import Path

# The codes of Thrift's types.
_TRUE, _FALSE, _BYTE, _I16, _I32, _I64, _DOUBLE, _BINARY, _LIST, _SET, _MAP, _STRUCT = range(1, 13)
# The numbers of the fields `FileMetaData.row_groups` and `RowGroup.num_rows`.
_ROW_GROUPS, _NUM_ROWS = 4, 3
# A larger footer takes Python longer to walk through than cutting between row groups saves.
_MAX_FOOTER_BYTES = 1 << 21


def row_group_sizes(path: Path) -> list[int]:
    """Return the rows in each row group, or an empty list if the footer is huge or unfamiliar."""
    try:
        with path.open("rb") as file:
            file.seek(-8, os.SEEK_END)  # The footer's length, and then "PAR1".
            if (length := int.from_bytes(file.read(4), "little")) > _MAX_FOOTER_BYTES:
                return []
            file.seek(-8 - length, os.SEEK_END)
            footer = _Thrift(file.read(length))
        for number, kind in footer.fields():
            if number == _ROW_GROUPS:
                return [_num_rows(footer) for _ in range(footer.list_header()[0])]
            footer.skip(kind)
    except (IndexError, OSError, RecursionError):
        pass
    return []


class _Thrift:
    """A position in bytes that are in Thrift's compact encoding."""

    def __init__(self, data: bytes) -> None:
        self.data, self.at = data, 0

    def byte(self) -> int:
        self.at += 1
        return self.data[self.at - 1]

    def varint(self) -> int:
        """Read seven bits from each byte. A signed integer is stored as twice its value."""
        value = shift = 0
        while (byte := self.byte()) & 0x80:
            value, shift = value | (byte & 0x7F) << shift, shift + 7
        return value | byte << shift

    def fields(self) -> Iterator[tuple[int, int]]:
        """Yield the number and type of each field of a structure. The caller reads the value."""
        number = 0
        while header := self.byte():
            increment, kind = divmod(header, 16)
            number = number + increment if increment else self.varint() // 2
            yield number, kind

    def list_header(self) -> tuple[int, int]:
        """Return the length of a list, and the type of its items."""
        length, kind = divmod(self.byte(), 16)
        return self.varint() if length == 15 else length, kind

    def skip(self, kind: int) -> None:
        if kind in (_I16, _I32, _I64):
            self.varint()
        elif kind == _STRUCT:
            for _, field in self.fields():
                self.skip(field)
        elif kind in (_LIST, _SET):
            length, item = self.list_header()
            for _ in range(length):  # A boolean takes no space as a field, but a byte in a list.
                self.skip(_BYTE if item in (_TRUE, _FALSE) else item)
        elif kind in (_BYTE, _DOUBLE, _BINARY):
            size = {_BYTE: 1, _DOUBLE: 8}.get(kind) or self.varint()
            self.at += size
            self.data[self.at]  # raises IndexError past the end
        elif kind not in (_TRUE, _FALSE):
            raise IndexError("Parquet's footer uses no other type")


def _num_rows(footer: _Thrift) -> int:
    rows = 0
    for number, kind in footer.fields():
        if number == _NUM_ROWS:
            rows = footer.varint() // 2
        else:
            footer.skip(kind)
    return rows

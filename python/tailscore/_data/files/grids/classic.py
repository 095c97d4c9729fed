"""The length that a classic NetCDF file should have. Its library reads what is cut off as zeros."""

import math
from pathlib import Path

_WIDTHS = dict(enumerate([1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8], start=1))


def needed_bytes(path: Path) -> int:
    """Where the last value ends, by the header; 0 for a file of another format."""
    with path.open("rb") as file:
        magic = file.read(4)
        if magic[:3] != b"CDF":
            return 0
        count_width, offset_width = {1: (4, 4), 2: (4, 8)}.get(magic[3], (8, 8))

        def number(width: int = count_width) -> int:
            if len(raw := file.read(width)) < width:
                raise EOFError("its header is cut short")
            return int.from_bytes(raw)

        def skip(width: int = 1) -> None:
            file.seek(_padded(number() * width), 1)

        def entries() -> range:
            number(4)
            return range(number())

        def skip_attributes() -> None:
            for _ in entries():
                skip()
                skip(_WIDTHS[number(4)])

        records, lengths = number(), []
        for _ in entries():
            skip()
            lengths.append(number())
        skip_attributes()
        ends, in_records = [0], []
        for _ in entries():
            skip()
            shape = [lengths[number()] for _ in range(number())]
            skip_attributes()
            size = _WIDTHS[number(4)] * math.prod(filter(None, shape))
            number()
            end = number(offset_width) + size
            if 0 in shape:
                in_records.append((end, size))
            else:
                ends.append(end)
    # A file that is being streamed has all ones for its number of records.
    if 0 < records < 256**count_width - 1:
        stride = sum(_padded(size) if len(in_records) > 1 else size for _, size in in_records)
        ends += [end + (records - 1) * stride for end, _ in in_records]
    return max(ends)


def _padded(size: int) -> int:
    return -(-size // 4) * 4

"""Works out how long a classic (version 3) NetCDF file should be, to detect a truncated one.

The NetCDF library reads the missing part of such a file as zeros, with no error. So this module
walks through the header, which lists the dimensions, the global attributes and then the variables,
each with its type, shape and offset. Variables along the unlimited dimension are stored
interleaved, one record at a time.
"""

import math
from pathlib import Path

# The size of a value, by the code of its type.
_TYPE_BYTES = dict(enumerate([1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8], start=1))


def needed_bytes(path: Path) -> int:
    """Return the offset at which the header says the last value ends, or 0 for another format."""
    with path.open("rb") as file:
        magic = file.read(4)
        if magic[:3] != b"CDF":
            return 0
        # The bytes in a count and in an offset depend on the version, which is 1, 2 or 5.
        count_width, offset_width = {1: (4, 4), 2: (4, 8)}.get(magic[3], (8, 8))

        def read_integer(width: int = count_width) -> int:
            if len(raw := file.read(width)) < width:
                raise EOFError("its header is cut short")
            return int.from_bytes(raw)

        def skip_array(width: int = 1) -> None:
            file.seek(_padded(read_integer() * width), 1)

        def list_entries() -> range:
            read_integer(4)  # a tag that says what the list holds
            return range(read_integer())

        def skip_attributes() -> None:
            for _ in list_entries():
                skip_array()  # the name
                skip_array(_TYPE_BYTES[read_integer(4)])

        # The number of records, and then the length of each dimension. The unlimited one has 0.
        records, lengths = read_integer(), []
        for _ in list_entries():
            skip_array()  # the name
            lengths.append(read_integer())
        skip_attributes()
        # `ends` collects where each variable ends, and `record_variables` where the first record of
        # each variable along the unlimited dimension ends, with its size.
        ends, record_variables = [0], []
        for _ in list_entries():
            skip_array()  # the name
            shape = [lengths[read_integer()] for _ in range(read_integer())]
            skip_attributes()
            size = _TYPE_BYTES[read_integer(4)] * math.prod(filter(None, shape))
            read_integer()  # the stated size, which overflows for large variables
            end = read_integer(offset_width) + size
            if 0 in shape:
                record_variables.append((end, size))
            else:
                ends.append(end)
    # A file that is being streamed has all ones for its number of records.
    if 0 < records < 256**count_width - 1:
        # Variables are padded to 4 bytes within a record, unless there is only one.
        stride = sum(
            _padded(size) if len(record_variables) > 1 else size for _, size in record_variables
        )
        ends += [end + (records - 1) * stride for end, _ in record_variables]
    return max(ends)


def _padded(size: int) -> int:
    return -(-size // 4) * 4

"""Finds the messages of a GRIB file by their framing, without decoding them.

ecCodes takes longer to parse a message's header than to decode a small field, and an operational
file has hundreds of variables of which one is wanted. So this module walks through the sections
itself, as the WMO Manual on Codes lays them out, and gives each message two keys. Each key is the
message's header with some bytes blanked:

- Messages with the same `step_key` differ only in their start time and ensemble member.
- Messages with the same `variable_key` may also differ in their step.

`grib_headers` then asks ecCodes about one message for each key. Bytes are blanked only in layouts
that are known here, so an unusual message just costs one more call.
"""

import datetime
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

# The offset and the length of a part of a file.
Span = tuple[int, int]

# The offsets below count from 0 within a section, where the manual's octets count from 1.
_GRIB1_START, _GRIB1_CENTURY, _GRIB1_STEPS = slice(12, 17), 24, slice(18, 20)
_GRIB2_START = slice(12, 19)
# In the product definition of GRIB 2. Templates 4.0 to 4.15 begin alike.
_FORECAST_TIME, _LAST_USUAL_TEMPLATE = slice(18, 22), 15
_MEMBER, _ENSEMBLE_TEMPLATES = 35, (1, 11)
# Where each template repeats the end of its window as a date, of seven bytes.
_WINDOW_END = {8: 34, 9: 47, 10: 35, 11: 37, 12: 36}
_END = b"7777"


class GribMessage(NamedTuple):
    """One field of a file."""

    # The whole message, or the sections that make up one field of a message that holds several.
    spans: tuple[Span, ...]
    start: tuple[int, ...]  # year, month, day, hour and minute
    member: int | None  # if it was blanked in the keys
    step_key: bytes
    variable_key: bytes

    @property
    def start_seconds(self) -> int:
        year, month, day, hour, minute = self.start
        return int(
            datetime.datetime(year, month, day, hour, minute, tzinfo=datetime.UTC).timestamp()
        )


def scan(path: Path, keys: dict[bytes, bytes]) -> list[GribMessage]:
    """List a file's fields. Equal keys are stored once, in `keys`, which files may share."""
    messages = []
    with path.open("rb") as file:
        offset = _next_message(file, 0)
        while offset is not None:
            head = _read(file, offset, 16)
            # Byte 7 is the edition. GRIB 2 states its length in the next eight.
            length = _grib1_length(file, offset) if head[7] == 1 else int.from_bytes(head[8:])
            if length < 16 or _read(file, offset + length - 4, 4) != _END:
                raise ValueError(f"the message at byte {offset:,} is damaged")
            fields = _grib1_field if head[7] == 1 else _grib2_fields
            for spans, start, member, *its_keys in fields(file, offset, length):
                step_key, variable_key = (keys.setdefault(key, key) for key in its_keys)
                messages.append(GribMessage(spans, start, member, step_key, variable_key))
            offset = _next_message(file, offset + length)
    if not messages:
        raise ValueError("it holds no GRIB message")
    return messages


def message_bytes(file: BinaryIO, spans: tuple[Span, ...]) -> bytes:
    """Read a field as a message of its own."""
    if len(spans) == 1:
        return _read(file, *spans[0])
    indicator, *sections = (_read(file, *span) for span in spans)
    length = 16 + sum(map(len, sections)) + len(_END)
    return b"".join([indicator, length.to_bytes(8), *sections, _END])


def _read(file: BinaryIO, offset: int, length: int) -> bytes:
    file.seek(min(offset, 1 << 40))  # A damaged length may be too large to seek to.
    if len(data := file.read(length)) < length:
        raise EOFError("it is cut short")
    return data


def _next_message(file: BinaryIO, offset: int) -> int | None:
    """Skip any padding or bulletin header, and return where the next message starts."""
    size = 16
    while True:
        file.seek(offset)
        window = file.read(size)
        at = window.find(b"GRIB")
        if at >= 0:
            if _read(file, offset + at, 8)[7] in (1, 2):
                return offset + at
            offset += at + 4
        elif len(window) < size:
            return None
        else:
            # Overlap the windows, in case one ends within "GRIB".
            offset, size = offset + size - 3, 1 << 12


def _blanked(section: bytes, *parts: slice) -> bytes:
    copy = bytearray(section)
    for part in parts:
        copy[part] = bytes(len(copy[part]))
    return bytes(copy)


def _grib1_section(file: BinaryIO, offset: int) -> bytes:
    return _read(file, offset, max(int.from_bytes(_read(file, offset, 3)), 28))


def _grib1_length(file: BinaryIO, offset: int) -> int:
    """Return a message's length. Above 8 MiB, ECMWF states it in units of 120 bytes.

    The data section then holds, in place of its own length, the amount by which that overshoots.
    """
    length = int.from_bytes(_read(file, offset + 4, 3))
    if length < 1 << 23:
        return length
    product = _grib1_section(file, offset + 8)
    at = offset + 8 + len(product)
    for flag in (0x80, 0x40):  # whether a grid and a bitmap follow
        if product[7] & flag:
            at += int.from_bytes(_read(file, at, 3))
    excess = int.from_bytes(_read(file, at, 3))
    return (length - (1 << 23)) * 120 - excess + 4 if excess < 120 else length


def _grib1_field(file: BinaryIO, offset: int, length: int) -> Iterator[GribMessage]:
    product = _grib1_section(file, offset + 8)
    grid = _grib1_section(file, offset + 8 + len(product)) if product[7] & 0x80 else b""
    year, *rest = product[_GRIB1_START]
    start = (100 * (product[_GRIB1_CENTURY] - 1) + year, *rest)
    undated = _blanked(product, _GRIB1_START)
    keys = undated + grid, _blanked(undated, _GRIB1_STEPS) + grid
    yield GribMessage(((offset, length),), start, None, *keys)


def _grib2_fields(file: BinaryIO, offset: int, length: int) -> Iterator[GribMessage]:
    """A message may repeat its later sections for more fields, as NCEP's winds do for u and v."""
    indicator = _read(file, offset, 8)
    # The latest section of each number: 1 identification, 2 local use, 3 grid, 4 product, 5
    # packing, 6 bitmap and 7 data. A field is complete at each section 7.
    spans: dict[int, Span] = {0: (offset, 8)}
    sections: dict[int, bytes] = {}
    at, end, is_first = offset + 16, offset + length - len(_END), True
    while at < end:
        head = _read(file, at, 6)
        size, number = struct.unpack(">IB", head[:5])
        if size < 5 or at + size > end or not 1 <= number <= 7:
            raise ValueError(f"the message at byte {offset:,} is damaged")
        # A bitmap section with the code 254 means that the previous bitmap applies.
        if number != 6 or head[5] != 254:
            spans[number] = at, size
        if number <= 4:
            sections[number] = _read(file, at, size)
        at += size
        if number != 7:
            continue
        if not {1, 3, 4} <= sections.keys():
            raise ValueError(f"the message at byte {offset:,} lacks a section")
        start = struct.unpack(">H4B", sections[1][_GRIB2_START][:6])
        shared = indicator + _blanked(sections[1], _GRIB2_START)
        shared += sections.get(2, b"") + sections[3]
        member, of_step, of_variable = _blanked_product(sections[4])
        # A message with a single field is read whole. Otherwise the field is put together later.
        field_spans = (
            [(offset, length)] if is_first and at == end else [spans[n] for n in sorted(spans)]
        )
        yield GribMessage(tuple(field_spans), start, member, shared + of_step, shared + of_variable)
        is_first = False


def _blanked_product(product: bytes) -> tuple[int | None, bytes, bytes]:
    """Return a GRIB 2 product definition's member, and its share of the two keys."""
    template, member = int.from_bytes(product[7:9]), None
    if template in _ENSEMBLE_TEMPLATES:
        member, product = product[_MEMBER], _blanked(product, slice(_MEMBER, _MEMBER + 1))
    if at := _WINDOW_END.get(template):
        product = _blanked(product, slice(at, at + 7))
    usual = template <= _LAST_USUAL_TEMPLATE
    return member, product, _blanked(product, _FORECAST_TIME) if usual else product

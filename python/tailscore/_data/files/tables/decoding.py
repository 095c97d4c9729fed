"""Reads any text file as blocks of whole lines, in UTF-8 and with LF line ends.

The readers of CSV, JSON and MET files sit on top of this, and so never deal with compression,
encodings or CRLF. The encoding comes from a byte order mark, or else from `encoding`. Without
either, the file is read as UTF-8 until a byte shows that it is not, and then a code page is
guessed, with a warning.
"""

import codecs
import contextlib
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from tailscore._base.extras import require
from tailscore._base.options import advise
from tailscore._data.files import formats
from tailscore._data.files.changes import FileStamp
from tailscore._data.files.tables.archive import check_expansion
from tailscore._data.parsing.reading import Reading

# The first block is small, because it is read on opening to find the header.
FIRST_BLOCK_BYTES = 1 << 18
BLOCK_BYTES = 1 << 22
MAX_LINE_BYTES = 1 << 26

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("cp932", "cp949", "cp950", "gb18030"),
]
# Bytes that are not UTF-8, as the "surrogateescape" error handler represents them.
_UNDECODED_BYTES = re.compile("[\udc80-\udcff]+")
_MOSTLY_UTF8 = "UTF-8 with a few cp1252 letters"


class TextFile:
    """A text file, perhaps compressed with gzip, bzip2 or xz. `name` is what messages call it."""

    def __init__(self, path: Path, name: str, reading: Reading) -> None:
        self.name, self.reading = name, reading
        self.stamp: FileStamp = FileStamp(path, name)
        # Set by `head`. If it is true, `head` returned the text exactly, and not roughly decoded.
        self.starts_as_ascii = False
        self.is_compressed = False  # known once it has been opened
        # The code page that was guessed, once a byte that is not UTF-8 has been met.
        self.guessed_encoding: str | None = None
        self.longest_line = MAX_LINE_BYTES

    def head(self) -> bytes:
        """Return the first few lines, roughly decoded, which is enough to tell CSV from JSON."""
        with self._opened() as (_, stream):
            head = stream.read(4096)
            encoding = self._encoding(head)
            self.starts_as_ascii = head.isascii() and not encoding
            text = head.decode(encoding or "utf-8", "ignore")
        return _with_lf_line_ends(text.removeprefix("\ufeff").encode())

    def blocks(self) -> Iterator[tuple[bytes, int]]:
        """Yield each block of lines, with its size on disk, for reporting progress."""
        with self._opened() as (raw, stream):
            done = 0
            for block in self._decoded(stream):
                self.stamp.check()
                yield block, raw.tell() - done
                done = raw.tell()

    @contextlib.contextmanager
    def _opened(self) -> Iterator[tuple[BinaryIO, BinaryIO]]:
        """Open the file on disk, and a stream of its decompressed contents."""
        compression = None
        try:
            with self.stamp.unchanged(), self.stamp.path.open("rb") as raw:
                compression, stream = formats.decompressed(raw)
                self.is_compressed = compression is not None
                yield raw, stream
        except formats.DECOMPRESSION_ERRORS as error:
            if compression is None:
                raise
            raise ValueError(f"{self.name} is a damaged {compression} file: {error}") from error
        except UnicodeError as error:
            raise ValueError(
                f"{self.name} cannot be decoded ({error}). Name its encoding with "
                f"{advise('encoding', 'encoding')}."
            ) from error

    def _encoding(self, head: bytes) -> str | None:
        return _encoding_from_bom(head) or self.reading.encoding or _unmarked_utf16(head)

    def _decoded(self, stream: BinaryIO) -> Iterator[bytes]:
        """Yield blocks of whole lines in UTF-8, by Python's decoder if the encoding is known."""
        head = stream.read(4096)
        stream.seek(0)
        if encoding := self._encoding(head):
            with io.TextIOWrapper(stream, encoding) as text:
                size = FIRST_BLOCK_BYTES
                while part := text.read(size):
                    while not part.endswith("\n") and (more := text.readline(BLOCK_BYTES)):
                        part += more
                        self._check_size(stream, len(part))
                    self._check_size(stream, 0)
                    yield part.removeprefix("\ufeff").encode()
                    size = BLOCK_BYTES
            return
        # Many control characters mean that this is a binary file.
        if len(re.findall(rb"[\x01-\x08\x0e-\x19]", head)) > max(len(head) // 50, 2):
            raise ValueError(
                f"{self.name} is not text. Tables can be CSV, TSV, JSON, gzip, zip, Parquet, "
                "Feather or xlsx files."
            )
        for block in self._whole_lines(stream):
            yield block if block.isascii() else self._as_utf8(block.removeprefix(codecs.BOM_UTF8))

    def _whole_lines(self, stream: BinaryIO) -> Iterator[bytes]:
        """Cut a stream of bytes into blocks that end at line ends."""
        size, rest = FIRST_BLOCK_BYTES, b""
        while part := stream.read(size if self.is_compressed else _to_line_end(stream, size)):
            # A carriage return at the very end may be half of a line end.
            end = part.rfind(b"\n") + 1 or part.rfind(b"\r", 0, -1) + 1
            if end:
                whole = not rest and end == len(part)
                yield _with_lf_line_ends(
                    part if whole else b"".join([rest, memoryview(part)[:end]])
                )
                rest, size = part[end:], BLOCK_BYTES
            else:
                rest, size = rest + part, BLOCK_BYTES
            self._check_size(stream, len(rest))
        if rest:
            yield _with_lf_line_ends(rest)

    def _check_size(self, stream: BinaryIO, unfinished_line: int) -> None:
        """Refuse a file that would fill the memory: by its expansion so far, or by one line."""
        if self.is_compressed:
            check_expansion(stream.tell(), self.stamp.size, self.name)
        if unfinished_line > self.longest_line:
            raise ValueError(
                f"{self.name} has a line of over {self.longest_line >> 20} MiB, the limit."
            )

    def _as_utf8(self, block: bytes) -> bytes:
        """Convert a block that is not ASCII to UTF-8, guessing the code page when first needed."""
        if self.guessed_encoding is None:
            try:
                block.decode()
                return block
            except UnicodeDecodeError:
                self.guessed_encoding = _guess_code_page(block)
                self.reading.warn(
                    f"{self.name} is not UTF-8, and was read as {self.guessed_encoding}. If its "
                    f"labels look wrong, name its encoding with {advise('encoding', 'encoding')}."
                )
        if self.guessed_encoding != _MOSTLY_UTF8:
            return block.decode(self.guessed_encoding).encode()
        # Keep what is valid UTF-8, and read only the other bytes as cp1252.
        return _UNDECODED_BYTES.sub(
            lambda run: run[0].encode(errors="surrogateescape").decode("cp1252"),
            block.decode(errors="surrogateescape"),
        ).encode()


def _to_line_end(stream: BinaryIO, size: int) -> int:
    """Return a little more than `size`, to reach a line end, which saves copying the block."""
    start = stream.tell()
    stream.seek(start + size - 1)
    more = stream.read(4096).find(b"\n")
    stream.seek(start)
    return size + max(more, 0)


def _with_lf_line_ends(block: bytes) -> bytes:
    if b"\r" not in block:
        return block
    codes = np.frombuffer(block, np.uint8)
    # If every CR (13) is followed by an LF (10), just remove the CRs, which is much faster.
    if block[-1:] != b"\r" and (codes[np.flatnonzero(codes == 13) + 1] == 10).all():
        return block.replace(b"\r", b"")
    return block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _encoding_from_bom(head: bytes) -> str | None:
    return next((name for mark, name in _BYTE_ORDER_MARKS.items() if head.startswith(mark)), None)


def _unmarked_utf16(head: bytes) -> str | None:
    """Recognize UTF-16 without a byte order mark: its digits make every other byte zero."""
    even, odd = head[::2].count(0), head[1::2].count(0)
    # Many of the bytes on one side must be zero, and almost none of those on the other.
    if max(even, odd) <= len(head) / 3 or min(even, odd) > len(head) / 20:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _guess_code_page(block: bytes) -> str:
    """Guess the encoding of a block that is not valid UTF-8, from its cells that are not ASCII."""
    cells = dict.fromkeys(cell for cell in re.split(rb"[\n,;\t]", block) if not cell.isascii())
    # If at least half of the distinct cells are valid UTF-8, so is the file, but for a few cells
    # that were pasted in from elsewhere.
    stray = sum(
        bool(_UNDECODED_BYTES.search(cell.decode(errors="surrogateescape"))) for cell in cells
    )
    if 2 * stray <= len(cells):
        return _MOSTLY_UTF8
    sample = b" ".join(cells)
    # Western European words rarely have accents side by side, where other scripts have little else.
    # The five single bytes are unassigned in cp1252.
    other_script = re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample)
    accent_pairs = len(re.findall(rb"[\x80-\xff]{2}", sample))
    if not other_script and 2 * accent_pairs <= len(cells):
        return "cp1252"
    detector = require("charset_normalizer", "files")
    best = detector.from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return str(best.encoding) if best else "latin-1"

"""Tables of text. The csv module defines how they read; pyarrow takes the plain stretches."""

import codecs
import csv
import io
import re
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain, islice
from typing import IO, Any

from .._cells import LineError, split_words, trim
from ._arrow import arrow_threads, parse_lines
from ._table import HEAD_ROWS, Batch, Row, Table, peek

_FIRST_BLOCK, _BLOCK, _MAX_LINE = 2**16, 2**22, 2**26
_WORTH_ARROW = 2**19  # a shorter text is read before pyarrow would be imported
_OUR_START = re.compile(r'"pre"(.)"post"\1"weight"\n"|"pre/post"|"post/pre"|"id","index"\n"')
_OUR_EDGES = re.compile(r'"pre"(.)"post"\1"weight"\n".*"\1".*"\1-?\d+[.e]')  # R writes 1 for 1.0


def read_text_table(file: IO[bytes], encoding: str, *, spaces: bool) -> Table:
    """With ``spaces`` false, a line without a delimiter is one cell."""
    text = _Text(_read_blocks(file, encoding))
    sample = text.look_ahead()
    bare = [re.sub(r'"[^"]*"', "q", line).rstrip("\n") for line in sample]
    delimiter = _find_delimiter([line for line in bare if line[0] not in "#%"] or bare)
    text.delimiter = delimiter or (_single_space(bare) if spaces else "\t")
    return peek(
        text.rows(),
        delimiter=delimiter,
        bulk=text.batches,
        typed=_OUR_START.match("".join(sample[:2])) is not None,
        our_edges=_OUR_EDGES.match("".join(sample[:2])) is not None,
        quoted=bool(sample) and sample[-1].startswith('"'),
    )


class _Text:
    """Counts the lines as they are read, whether one by one or a block at once."""

    def __init__(self, blocks: Iterator[bytes]) -> None:
        self.delimiter: str | None = None
        self._blocks: Iterator[tuple[bytes, Any]] = ((block, None) for block in blocks)
        self._open: Iterator[str] = iter(())  # what is left of the current block
        self._line = self._block_end = 0
        self._ended = False

    def look_ahead(self) -> list[str]:
        """The first lines that are not blank. They will be read again."""
        filled = ((self._line, line) for line in self._lines() if trim(line) or "\t" in line)
        sample = dict(islice(filled, HEAD_ROWS))
        again = (sample.get(number + 1, "\n") for number in range(self._line))
        self._open, self._line, self._ended = chain(again, self._open), 0, False
        return list(filter(trim, sample.values()))

    def rows(self, *, to_block_end: bool = False) -> Iterator[Row]:
        split: Iterator[list[str]] = map(split_words, self._lines())
        if self.delimiter:
            padded = self.delimiter != " "
            split = csv.reader(self._lines(), delimiter=self.delimiter, skipinitialspace=padded)
        line = self._line + 1
        if to_block_end and self._line == self._block_end:
            return
        try:
            for cells in split:
                if self._ended:
                    raise LineError(line, "a quote is never closed")
                yield line, cells
                line = self._line + 1
                if to_block_end and line > self._block_end:
                    return
        except csv.Error as error:
            raise LineError(line, f"{error}; is a quote left open?") from error

    def batches(self, width: int, used: list[int]) -> Iterator[Batch | Iterator[Row]]:
        yield self.rows(to_block_end=True)

        def parse(block: bytes) -> Batch | None:
            plain = _is_plain(block, self.delimiter)
            return parse_lines(block, self.delimiter or " ", width, used) if plain else None

        first = next(self._blocks, (b"", None))
        self._blocks = chain([first], self._blocks)
        if threads := len(first[0]) >= _WORTH_ARROW and arrow_threads():
            self._blocks = _worked_ahead((block for block, _ in self._blocks), parse, threads)
        for block, batch in self._blocks:
            if batch is None:
                self._start(block)
                yield self.rows(to_block_end=True)
            else:
                lines = batch[used[0]].lines  # which the columns share
                lines += self._line
                self._line += len(lines)
                yield batch

    def _start(self, block: bytes) -> None:
        # Stray bytes matter only in the cells we use, and are reported there.
        lines = list(io.TextIOWrapper(io.BytesIO(block), "utf-8", errors="surrogateescape"))
        self._open, self._block_end = iter(lines), self._line + len(lines)

    def _lines(self) -> Iterator[str]:
        while True:
            for line in self._open:
                self._line += 1
                yield line
            if (following := next(self._blocks, None)) is None:
                self._ended = True
                return
            self._start(following[0])


def _read_blocks(file: IO[bytes], encoding: str) -> Iterator[bytes]:
    """Blocks of whole lines, in UTF-8."""
    decoder = codecs.getincrementaldecoder(encoding)("surrogateescape")
    left, size = b"", _FIRST_BLOCK
    while data := file.read(size):
        if encoding != "utf-8":
            data = decoder.decode(data).encode(errors="surrogateescape")
        # A last CR may be half of a CRLF.
        end = data.rfind(b"\n") + 1 or data.rfind(b"\r", 0, -1) + 1
        if end:
            yield b"".join([left, memoryview(data)[:end]])
        left, size = data[end:] if end else left + data, _BLOCK
        if len(left) >= _MAX_LINE:
            raise ValueError(f"a line is past the limit of {_MAX_LINE:,} characters")
    if left := left + decoder.decode(b"", True).encode(errors="surrogateescape"):
        yield left + b"\n"


def _worked_ahead(
    blocks: Iterator[bytes], work: Callable[[bytes], Any], threads: int
) -> Iterator[tuple[bytes, Any]]:
    """Each block, with the result of ``work`` on it."""
    waiting: deque[tuple[bytes, Future]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for block in blocks:
            waiting.append((block, pool.submit(work, block)))
            if len(waiting) > threads:
                block, future = waiting.popleft()
                yield block, future.result()
        yield from ((block, future.result()) for block, future in waiting)


def _is_plain(data: bytes, delimiter: str | None) -> bool:
    """Whether pyarrow, which knows no padding, would split these lines as we do."""
    if delimiter:
        return b'"' not in data or b' "' not in data
    odd = (b"  ", b"\n ", b"\r ", *(bytes([byte]) for byte in b'"\t\v\f\x1c\x1d\x1e\x1f'))
    return data.isascii() and data[:1] != b" " and not any(mark in data for mark in odd)


def _single_space(sample: list[str]) -> str | None:
    """A space, if each one ends a cell: pandas writes a missing number as nothing."""
    cells = [line.split(" ") for line in sample]
    corner = len(cells) > 2 and not cells[0][0] and all(cells[0][1:])
    has_gaps = corner and any("" in row for row in cells[1:])
    return " " if has_gaps and len(set(map(len, cells))) == 1 else None


def _find_delimiter(sample: list[str]) -> str | None:
    """The first delimiter that most lines have outside quotes; None for runs of spaces."""
    bare = [line.strip(" ") for line in sample]
    only_decimal_commas = all(
        len(line.split()) > 2 and not re.search(r"\D,|,\D", line) for line in bare[-5:]
    )
    for delimiter in "\t;|" if only_decimal_commas else "\t;,|":
        holding = [delimiter in line for line in bare]
        if 2 * sum(holding) > len(bare) or (len(bare) > 1 and all(holding[-2:])):
            # A list inside one column of a CSV: the header has commas and no semicolon.
            header = next((line for line in bare if "," in line or delimiter in line), "")
            commas = {line.count(",") for line in bare[bare.index(header) :]}
            if delimiter in header or len(commas) > 1 or min(commas) < 2:
                return delimiter
    return None

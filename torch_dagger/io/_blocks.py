"""A text as blocks of whole lines in UTF-8, which threads can work on ahead of their reader."""

import codecs
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import IO, Any

_FIRST_BLOCK = 2**16
_BLOCK = 2**22
_MAX_LINE = 2**26


def read_blocks(file: IO[bytes], encoding: str) -> Iterator[bytes]:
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


def worked_ahead(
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

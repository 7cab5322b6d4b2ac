"""Stored blocks without Python: reading and checking one, and making several ready for one write.

docs/format.md gives the bytes. Whatever goes wrong in a read is left to `Disk.read`, which can name the cause.
"""

from __future__ import annotations

from typing import NamedTuple

from iocheck.native.intrinsics import (
    at,
    bytes_at,
    call_library,
    load_word,
    move_bytes,
    store_word,
    words_at,
)
from iocheck.native.jit import Words, helper, kernel
from iocheck.native.records import offsets

HEADER = 12
COMPRESSION_LEVEL = 1
# Room for the two numbers that a checksum covers.
TEXT_BYTES = 48
_LOW_HALF = 0xFFFFFFFF


class Calls(NamedTuple):
    """The addresses of C functions, and of what one thread uses with them."""

    pread: int
    crc32: int
    compress: int
    decompress: int
    compressor: int
    decompressor: int
    text: int


class Window(NamedTuple):
    """The bytes of a file from `start` up to `end`, which are at the address `stored`."""

    calls: int = 0
    descriptor: int = 0
    name_checksum: int = 0
    alignment: int = 1
    block_size: int = 1
    stored: int = 0
    stored_room: int = 0
    start: int = 0
    end: int = 0
    # Where a block is decompressed to, and the size of the last block's content.
    content: int = 0
    content_room: int = 0
    content_size: int = 0
    # As in `Traffic`.
    bytes_read: int = 0
    blocks_read: int = 0
    nonsequential_accesses: int = 0
    uncompressed_bytes_read: int = 0


class Placed(NamedTuple):
    """A block among some bytes. Its content follows the room for a header."""

    start: int
    content_size: int
    stored_size: int = 0


CALLS = offsets(Calls)
WINDOW = offsets(Window)
PLACED = offsets(Placed)
PLACED_WORDS = len(PLACED)


@helper
def _prepend_number(text: int, value: int) -> int:
    """Write a space and the digits before the address `text`. Returns where they begin."""
    start = text
    rest = value
    while rest or start == text:
        start -= 1
        bytes_at(start)[0] = 48 + rest % 10
        rest //= 10
    bytes_at(start - 1)[0] = 32
    return start - 1


@helper
def _checksum(calls: Words, name_checksum: int, offset: int, block: int) -> int:
    """Of the block at the address `block`, whose header has the sizes."""
    sizes = load_word(bytes_at(block), 4)
    end = calls[CALLS.text] + TEXT_BYTES
    text = _prepend_number(_prepend_number(end, sizes >> 32 & _LOW_HALF), offset)
    place = call_library(calls[CALLS.crc32], name_checksum, text, end - text, 0, 0, 0) & _LOW_HALF
    return call_library(calls[CALLS.crc32], place, block + HEADER, sizes & _LOW_HALF, 0, 0, 0) & _LOW_HALF


@helper
def _move_window(window: Words, offset: int, reach: int) -> bool:
    alignment = window[WINDOW.alignment]
    start = offset & -alignment
    size = (reach + alignment - 1 & -alignment) - start
    if size > window[WINDOW.stored_room]:
        return False
    calls = words_at(window[WINDOW.calls])
    got = call_library(
        calls[CALLS.pread], window[WINDOW.descriptor], window[WINDOW.stored], size, start, 0, 0
    )
    is_sequential = 0 < start == window[WINDOW.end]
    window[WINDOW.start] = start
    window[WINDOW.end] = start + max(got, 0)
    if got > 0:
        window[WINDOW.bytes_read] += got
        window[WINDOW.blocks_read] += (got + window[WINDOW.block_size] - 1) // window[WINDOW.block_size]
        window[WINDOW.nonsequential_accesses] += not is_sequential
    return got >= reach - start


@kernel()
def read_block(window: Words, offset: int, size: int, reach: int) -> int:
    """The address of a block's content, or 0. If the window lacks the block, the file is read up to `reach`."""
    is_held = window[WINDOW.start] <= offset and offset + size <= window[WINDOW.end]
    if size < HEADER or not (is_held or _move_window(window, offset, reach)):
        return 0
    calls = words_at(window[WINDOW.calls])
    block = window[WINDOW.stored] + offset - window[WINDOW.start]
    sizes = load_word(bytes_at(block), 4)
    stored_size = sizes & _LOW_HALF
    content_size = window[WINDOW.content_size] = sizes >> 32 & _LOW_HALF
    if stored_size != size - HEADER:
        return 0
    if load_word(bytes_at(block), 0) & _LOW_HALF != _checksum(
        calls, window[WINDOW.name_checksum], offset, block
    ):
        return 0
    if stored_size == content_size:
        return block + HEADER
    content = window[WINDOW.content]
    made = call_library(
        calls[CALLS.decompress],
        calls[CALLS.decompressor],
        content,
        window[WINDOW.content_room],
        block + HEADER,
        stored_size,
        0,
    )
    return content if made == content_size else 0


@kernel()
def pack_blocks(calls: Words, data: int, blocks: Words, count: int, spare: int, alignment: int) -> int:
    """Close the gaps between blocks at the address `data`, and give their headers the sizes. Returns where they end.

    Unless it is 0, `spare` is the address of room for a block, and they are compressed.
    """
    position = blocks[PLACED.start]
    for number in range(count):
        block = at(blocks, number * PLACED_WORDS)
        source = data + block[PLACED.start] + HEADER
        size = stored_size = block[PLACED.content_size]
        if spare:
            compressor = calls[CALLS.compressor]
            made = call_library(
                calls[CALLS.compress], compressor, spare, size - 1, source, size, COMPRESSION_LEVEL
            )
            # An error is negative. The content would not have shrunk then.
            if made > 0:
                source = spare
                stored_size = made
        if source != data + position + HEADER:
            move_bytes(data + position + HEADER, source, stored_size)
        store_word(bytes_at(data), position + 4, stored_size | size << 32)
        block[PLACED.start] = position
        block[PLACED.stored_size] = HEADER + stored_size
        position += HEADER + stored_size
        while position & alignment - 1:
            bytes_at(data)[position] = 0
            position += 1
    return position


@kernel()
def sign_blocks(calls: Words, data: int, blocks: Words, count: int, name_checksum: int, offset: int) -> int:
    """Give packed blocks their checksums. The first goes to `offset` in its file."""
    for number in range(count):
        start = blocks[number * PLACED_WORDS + PLACED.start]
        checksum = _checksum(calls, name_checksum, offset + start - blocks[PLACED.start], data + start)
        store_word(bytes_at(data), start, load_word(bytes_at(data), start) & ~_LOW_HALF | checksum)
    return 0

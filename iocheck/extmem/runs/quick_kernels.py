"""The body of a *quick* frame, which is several times as fast to write and read as one with matches, and larger.

Each word is given by the bytes in which it differs from that of the row before, up to the highest such byte.
"""

from __future__ import annotations

from iocheck.native.intrinsics import at, bit_length, load_word, low_bytes, store_word
from iocheck.native.jit import Bytes, Words, helper

# So many words share one that has their sizes.
_GROUP = 16


@helper
def _put_group(words: Words, count: int, w: int, data: Bytes, start: int) -> int:
    sizes = 0
    position = start + 8
    for k in range(count):
        difference = words[k] ^ words[k - w]
        size = (bit_length(difference) + 7) >> 3
        store_word(data, position, difference)
        sizes |= size << 4 * k
        position += size
    store_word(data, start, sizes)
    return position


@helper
def put_quick_rows(rows: Words, n: int, w: int, data: Bytes, start: int) -> int:
    """All but the first. Returns where they end."""
    position = start
    word = w
    while word + _GROUP <= n * w:
        position = _put_group(at(rows, word), _GROUP, w, data, position)
        word += _GROUP
    return _put_group(at(rows, word), n * w - word, w, data, position)


@helper
def _group_bytes(sizes: int) -> int:
    pairs = (sizes & 0x0F0F0F0F0F0F0F0F) + (sizes >> 4 & 0x0F0F0F0F0F0F0F0F)
    return 8 + (pairs * 0x0101010101010101 >> 56 & 255)


@helper
def get_quick_rows(data: Bytes, start: int, end: int, n: int, w: int, out: Words) -> bool:
    """After the first, which is there. It writes up to 16 words too many. Returns whether the bytes were right."""
    group = start
    for word in range(w, n * w + 1, _GROUP):
        sizes = load_word(data, group)
        position = group + 8
        group += _group_bytes(sizes)
        if group > end:
            return False
        words = at(out, word)
        for k in range(_GROUP):
            size = sizes >> 4 * k & 15
            words[k] = words[k - w] ^ low_bytes(load_word(data, position), size)
            position += size
    return group == end

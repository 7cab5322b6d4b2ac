"""The body of a *quick* frame, which is several times as fast to write and read as one with matches, and larger.

Each word is given by the bytes in which it differs from that of the row before, up to the highest such byte.
"""

from __future__ import annotations

from iocheck.native.byte_packing import pack_differences, unpack_words
from iocheck.native.intrinsics import at, bit_length, byte_at, load_word, store_word
from iocheck.native.jit import Bytes, Words, helper

# So many words share one that has their sizes.
_GROUP = 16
# So many rows stay in the nearest cache.
_STRETCH = 128


@helper
def _sum_of(sizes: int) -> int:
    pairs = (sizes & 0x0F0F0F0F0F0F0F0F) + (sizes >> 4 & 0x0F0F0F0F0F0F0F0F)
    return pairs * 0x0101010101010101 >> 56 & 255


@helper
def _put_group(words: Words, w: int, data: Bytes, start: int) -> int:
    first = pack_differences(words, at(words, -w), byte_at(data, start + 8))
    second = pack_differences(at(words, 8), at(words, 8 - w), byte_at(data, start + 8 + _sum_of(first)))
    sizes = first | second << 32
    store_word(data, start, sizes)
    return start + 8 + _sum_of(sizes)


@helper
def _put_last_group(words: Words, count: int, w: int, data: Bytes, start: int) -> int:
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
        position = _put_group(at(rows, word), w, data, position)
        word += _GROUP
    return _put_last_group(at(rows, word), n * w - word, w, data, position)


@helper
def _apply_differences(rows: Words, count: int, w: int) -> None:
    """To the rows after the first. By columns, so that no word is read back after it was written."""
    for c in range(w):
        word = rows[c]
        for i in range(1, count + 1):
            word ^= rows[i * w + c]
            rows[i * w + c] = word


@helper
def get_quick_rows(data: Bytes, start: int, end: int, n: int, w: int, out: Words) -> bool:
    """After the first, which is there. It writes up to 16 words too many. Returns whether the bytes were right."""
    group = start
    for word in range(w, n * w + 1, _GROUP):
        sizes = load_word(data, group)
        position = group + 8
        group += 8 + _sum_of(sizes)
        if group > end:
            return False
        words = at(out, word)
        unpack_words(byte_at(data, position), sizes, words)
        unpack_words(byte_at(data, position + _sum_of(sizes & 0xFFFFFFFF)), sizes >> 32, at(words, 8))
    for first in range(1, n, _STRETCH):
        _apply_differences(at(out, (first - 1) * w), min(_STRETCH, n - first), w)
    return group == end

"""Rows to frames and back. docs/format.md gives the bytes.

Sorted keys repeat themselves up to a constant: the same values of the later fields follow many
values of the earlier ones. So a frame is Lempel-Ziv on rows, in which a match is an earlier
stretch plus a constant. Decoding it is a vector addition, with no prefix sum.

Rows that live briefly may have tags, and where they have few matches they go in the frames of `quick_kernels`.
"""

from __future__ import annotations

from iocheck.extmem.runs.quick_kernels import get_quick_rows, put_quick_rows
from iocheck.extmem.runs.set_kernels import look_up_in_rows, lower_bound
from iocheck.native.intrinsics import (
    at,
    bit_length,
    byte_at,
    load_word,
    pick,
    shift_right,
    store_word,
    trailing_zeros,
)
from iocheck.native.jit import Bytes, Shorts, Words, helper, kernel
from iocheck.native.lanes import WIDEST
from iocheck.native.rows import row_before, translate_row
from iocheck.native.vectors import WIDTHS, same_steps, translate_16

TABLE_BITS = 12
# Rows that decoding may write past the last one.
ROW_SLACK = 16
# Bytes after a block's last frame, into which word-sized accesses may reach.
TRAILER = 16
NO_VALUE = -1
# The low half of a frame's first word has its rows, and these flags.
_QUICK = 1 << 30
_TAGGED = 1 << 31
_ROWS = _QUICK - 1
# Whether matches pay is tried on so many rows, and a block ends when it has no room for so many.
_TRIED_ROWS = 1024
_LEAST_FRAME_ROWS = 256
_LONG_MATCH = 255
_NO_DIFFERENCE = 1


@helper
def _put_number(data: Bytes, position: int, value: int) -> int:
    """Zigzag, after a unary count of bytes in the low bits, so that reading takes no loop."""
    folded = (value << 1) ^ (value >> 63)
    size = (bit_length(folded | 1) + 6) // 7
    if size > 8:
        data[position] = 0
        store_word(data, position + 1, folded)
        return position + 9
    store_word(data, position, (folded << size) | (1 << (size - 1)))
    return position + size


@helper
def _shape_hash(row: Words, w: int, near: int, far: int) -> int:
    """A hash of two later rows, relative to this one."""
    h = 0
    for c in range(w):
        # No multiplication waits for another.
        h = 9 * h + (row[near * w + c] - row[c]) * 0x2545F4914F6CDD1D + row[far * w + c] - row[c]
    return shift_right(h * 0x5851F42D4C957F2D, 64 - TABLE_BITS)


@helper
def _match_length(rows: Words, i: int, source: int, n: int, w: int) -> int:
    """For how many rows after row i the differences are those after row `source`."""
    if source >= i:
        return 0
    here = at(rows, i * w)
    there = at(rows, source * w)
    word = 0
    while word + 8 <= (n - 1 - i) * w:
        same = same_steps(at(here, word), at(there, word), w)
        if same != 255:
            return (word + trailing_zeros(~same)) // w
        word += 8
    while word < (n - 1 - i) * w and here[word + w] - here[word] == there[word + w] - there[word]:
        word += 1
    return word // w


@helper
def _put_header(rows: Words, n: int, w: int, value: int, data: Bytes, start: int, end: int) -> None:
    v = w + (value >= 0)
    store_word(data, start, n | (end - start) << 32)
    for c in range(v):
        store_word(data, start + 8 + 8 * c, rows[c] if c < w else value)
        store_word(data, start + 8 + 8 * (v + c), rows[(n - 1) * w + c] if c < w else value)


@helper
def _encode_frame(
    rows: Words, n: int, w: int, value: int, data: Bytes, start: int, limit: int, table: Shorts
) -> int:
    """Encode rows until the bytes reach `limit`. Returns how many."""
    v = w + (value >= 0)
    position = start + 8 + 16 * v
    i = 0
    # Stale entries from other frames would be harmless, but the bytes should depend on the rows alone.
    for slot in range(2 << TABLE_BITS):
        table[slot] = 0
    while i < n and (i == 0 or position + 9 * v + 5 <= limit):
        row = at(rows, i * w)
        if i:
            for c in range(w):
                position = _put_number(data, position, row[c] - row[c - w])
            data[position] = _NO_DIFFERENCE
            position += v - w
        length = 0
        source = 0
        if i + 8 < n:
            short = _shape_hash(row, w, 1, 2)
            long = (1 << TABLE_BITS) + _shape_hash(row, w, 3, 8)
            source = table[long] & 0xFFFF
            other = table[short] & 0xFFFF
            length = _match_length(rows, i, source, n, w)
            if length < 8:
                other_length = _match_length(rows, i, other, n, w)
                if other_length > length:
                    source = other
                    length = other_length
            table[short] = table[long] = i
        if length < 2:
            data[position] = 0
            position = position + 1
            i = i + 1
        else:
            store_word(data, position, min(length, _LONG_MATCH) | (i - source) << 8 | length << 24)
            position = position + (3 if length < _LONG_MATCH else 5)
            i = i + 1 + length
    _put_header(rows, i, w, value, data, start, position)
    return i


@kernel(*WIDTHS)
def encode(
    rows: Words,
    n: int,
    w: int,
    value: int,
    frame_rows: int,
    data: Bytes,
    size: Words,
    limit: int,
    table: Shorts,
) -> int:
    """Append frames to the `size[0]` bytes of `data`, up to `limit`. Returns the rows taken.

    Unless it is `NO_VALUE`, each row gets `value` as one more word.
    """
    done = 0
    while done < n and size[0] + 16 * (w + (value >= 0)) + 16 <= limit:
        count = min(n - done, frame_rows)
        done += _encode_frame(at(rows, done * w), count, w, value, data, size[0], limit, table)
        size[0] += load_word(data, size[0]) >> 32
    return done


@kernel()
def has_few_matches(rows: Words, n: int, w: int, data: Bytes, size: Words, limit: int, table: Shorts) -> int:
    """Whether the first rows have so few that quick frames are the faster. `data` is empty, and stays so."""
    taken = encode(rows, min(n, _TRIED_ROWS), w, NO_VALUE, _TRIED_ROWS, data, size, limit, table)
    body = size[0] - 8 - 16 * w
    size[0] = 0
    # A literal with its match takes about 4 + 2w bytes, and as long as six rows of a quick frame.
    return 6 * body > taken * (4 + 2 * w)


@kernel(*WIDTHS)
def encode_briefly(
    rows: Words,
    tags: Bytes,
    has_tags: int,
    n: int,
    w: int,
    is_quick: int,
    frame_rows: int,
    data: Bytes,
    size: Words,
    limit: int,
    table: Shorts,
) -> int:
    """As `encode`, for rows that may have tags, and perhaps in quick frames."""
    done = 0
    while done < n:
        start = size[0]
        count = min(n - done, frame_rows, (limit - start - 16 * w - 24) // (9 * w + 6))
        if count < min(n - done, frame_rows, _LEAST_FRAME_ROWS if start else 1):
            break
        own = at(rows, done * w)
        if is_quick:
            end = put_quick_rows(own, count, w, data, start + 8 + 16 * w)
            _put_header(own, count, w, NO_VALUE, data, start, end)
        else:
            encode(own, count, w, NO_VALUE, count, data, size, limit, table)
            end = size[0]
        own_tags = byte_at(tags, done)
        for i in range(count * has_tags):
            data[end + i] = own_tags[i]
        size[0] = end + count * has_tags
        store_word(data, start, count | _QUICK * is_quick | _TAGGED * has_tags | (size[0] - start) << 32)
        done += count
    return done


@helper
def rows_of_frame(data: Bytes, start: int) -> int:
    return load_word(data, start) & _ROWS


@helper
def frame_tags(data: Bytes, start: int) -> int:
    """Where the tags of a sound frame begin, or 0."""
    header = load_word(data, start)
    return start + (header >> 32) - (header & _ROWS) if header & _TAGGED else 0


@helper
def _translate(row: Words, origin: Words, length: int, w: int) -> None:
    """Write `length` rows after `row`, as those after `origin` are to that row."""
    if w <= WIDEST:
        # Most matches are short, or absent, and a branch for each length would cost more than 16 rows do.
        translate_16(at(row, w), at(origin, w), row, origin, w)
        for r in range(17, length + 1, 16):
            translate_16(at(row, r * w), at(origin, r * w), row, origin, w)
    else:
        for r in range(1, length + 1):
            translate_row(at(row, r * w), at(origin, r * w), row, origin, w)


@kernel(*WIDTHS)
def decode_frame(data: Bytes, start: int, w: int, out: Words) -> int:
    """Returns the number of rows, or -1 if the frame is malformed."""
    header = load_word(data, start)
    n = header & _ROWS
    end = start + (header >> 32) - (n if header & _TAGGED else 0)
    for c in range(w):
        out[c] = load_word(data, start + 8 + 8 * c)
    position = start + 8 + 16 * w
    if header & _QUICK:
        return n if get_quick_rows(data, position, end, n, w, out) else -1
    i = 0
    while position < end:
        match = load_word(data, position)
        length = match & 255
        distance = pick(length, (match >> 8) & 0xFFFF, 0)
        position = position + pick(length, 3, 1)
        if length == _LONG_MATCH:
            length = (match >> 24) & 0xFFFF
            position = position + 2
        if (distance > i) | (i + length >= n):
            return -1
        # A match may overlap its source, and then each piece doubles what can be copied.
        while length > distance:
            if distance == 0:
                return -1
            _translate(at(out, i * w), at(out, (i - distance) * w), distance, w)
            i = i + distance
            length = length - distance
            distance = 2 * distance
        row = at(out, i * w)
        origin = at(out, (i - distance) * w)
        _translate(row, origin, length, w)
        i += length + 1
        if i == n:
            return n
        for c in range(w):
            if position >= end:
                return -1
            word = load_word(data, position)
            size = trailing_zeros(word | 256) + 1
            folded = (
                shift_right(word, size) & ((1 << 7 * size) - 1) if size < 9 else load_word(data, position + 1)
            )
            # Not read back from the row just written, which would make each match wait for the last.
            before = origin[length * w + c] - origin[c] + row[c]
            out[i * w + c] = before + (shift_right(folded, 1) ^ -(folded & 1))
            position += size
    return -1


@helper
def read_bounds(data: Bytes, start: int, size: int, w: int, room: int, bounds: Words) -> int:
    """Copy a frame's first and last row to `bounds`. Returns where the frame ends, or -1."""
    header = load_word(data, start)
    n = header & _ROWS
    end = start + (header >> 32)
    if (n < 1) | (n > room) | (end <= start + 8 + 16 * w) | (end > size):
        return -1
    for c in range(2 * w):
        bounds[c] = load_word(data, start + 8 + 8 * c)
    return end


@kernel()
def decode(
    data: Bytes,
    size: int,
    position: Words,
    w: int,
    out: Words,
    room: int,
    low: Words,
    high: Words,
    k: int,
    tags: Bytes,
    wants_tags: int,
) -> int:
    """Decode frames from `position[0]` on while they fit. Returns the rows, or -1 for bad data.

    Frames that lie outside the keys `low`..`high`, of `k` words, are passed over; `k` may be 0.
    `position` has `2 * w` more words for scratch.
    """
    written = 0
    bounds = at(position, 1)
    while position[0] < size:
        end = read_bounds(data, position[0], size, w, room, bounds)
        if end < 0:
            return -1
        if k == 0 or not (row_before(at(bounds, w), low, k) or row_before(high, bounds, k)):
            if written + rows_of_frame(data, position[0]) > room:
                break
            n = decode_frame(data, position[0], w, at(out, written * w))
            if n < 0:
                return -1
            first = frame_tags(data, position[0])
            own = byte_at(tags, written)
            for i in range(n * wants_tags):
                own[i] = data[first + i] if first else 0
            written += n
        position[0] = end
    return written


@kernel()
def look_up_in_frames(
    data: Bytes,
    size: int,
    w: int,
    keys: Words,
    n: int,
    k: int,
    combine: int,
    found: Words,
    frame: Words,
    room: int,
) -> int:
    """`look_up_in_rows` in the frames that may hold one of the keys. Returns the rows decoded, or -1."""
    start = 0
    i = 0
    decoded = 0
    while start < size and i < n:
        end = read_bounds(data, start, size, w, room, frame)
        if end < 0:
            return -1
        i = lower_bound(keys, i, n, k, frame, k)
        if i < n and not row_before(at(frame, w), at(keys, i * k), k):
            m = decode_frame(data, start, w, frame)
            if m < 0:
                return -1
            look_up_in_rows(frame, m, w, at(keys, i * k), n - i, k, combine, at(found, i))
            decoded += m
        start = end
    return decoded

"""Uniting the sorted segments that have come to a rank. `inbox` drives it."""

from __future__ import annotations

from iocheck.extmem.runs.set_kernels import SET, SUM, distinct, lower_bound, unite, united
from iocheck.extmem.runs.sieve_kernels import copy_highest_tagged
from iocheck.native.intrinsics import at, byte_at
from iocheck.native.jit import Bytes, Words, helper, kernel
from iocheck.native.rows import copy_row, row_before, same_row


@helper
def _summed(rows: Words, n: int, w: int, out: Words) -> int:
    filled = 0
    total = 0
    for i in range(n):
        row = at(rows, i * w)
        is_last = i == n - 1 or not same_row(row, at(row, w), w - 1)
        total += row[w - 1]
        copy_row(at(out, filled * w), row, w - 1)
        out[filled * w + w - 1] = total
        filled = filled + (is_last & (total != 0))
        total = total * (not is_last)
    return filled


@helper
def _take_shares(
    segments: Words,
    count: int,
    rows: Words,
    w: int,
    k: int,
    bits: int,
    room: int,
    shares: Words,
    bound: Words,
) -> int:
    """Move each segment on past its rows before a common bound, at most `room` in all.

    `shares` gets the start and the number of those rows, for each segment that has any. Returns how many do.
    """
    active = 0
    least = -1
    taken = 0
    for number in range(count):
        active += segments[2 * number] < segments[2 * number + 1]
    share = room // max(active, 1)
    for number in range(count):
        cut = segments[2 * number] + share
        if cut < segments[2 * number + 1] and (
            least < 0 or row_before(at(rows, cut * w), at(rows, least * w), k)
        ):
            least = cut
    if least >= 0:
        copy_row(bound, at(rows, least * w), k)
        bound[k - 1] &= -1 << bits
    for number in range(count):
        start = segments[2 * number]
        end = min(segments[2 * number] + share, segments[2 * number + 1])
        if least >= 0:
            end = lower_bound(rows, start, end, w, bound, k)
        segments[2 * number] = end
        shares[2 * taken] = start
        shares[2 * taken + 1] = end - start
        taken += start < end
    return taken


@helper
def _united_in_pairs(rows: Words, w: int, shares: Words, count: int, out: Words, parts: Words) -> int:
    """`parts` gets where each union begins, and where the last ends. Returns the number of rows."""
    n = parts[0] = 0
    for number in range(0, count, 2):
        x = at(shares, 2 * number)
        y = at(shares, 2 * number + 2)
        if number + 1 < count:
            n += unite(at(rows, x[0] * w), x[1], at(rows, y[0] * w), y[1], at(out, n * w), w)
        else:
            copy_row(at(out, n * w), at(rows, x[0] * w), x[1] * w)
            n += x[1]
        parts[(number >> 1) + 1] = n
    return n


@kernel({"w": 1}, {"w": 2})
def unite_segments(
    segments: Words,
    count: int,
    rows: Words,
    w: int,
    bits: int,
    combine: int,
    room: int,
    enough: int,
    scratch: Words,
    out: Words,
    out_tags: Bytes,
) -> int:
    """Merge sorted stretches of the rows, given by their starts and ends, which move on. Of equal keys one stays.

    It takes up to `room` rows at a time, at least `count`, and returns how many it wrote once they are `enough`.
    The last `bits` of a set's row are its tag, and the highest stays.
    """
    k = w - (combine != SET)
    filled = 0
    shares = scratch
    parts = at(scratch, 2 * count)
    a = at(parts, count + 2)
    b = at(a, (room + 8) * w)
    while filled < enough:
        taken = _take_shares(segments, count, rows, w, k, bits, room, shares, a)
        if taken == 0:
            break
        n = _united_in_pairs(rows, w, shares, taken, a, parts)
        merged = united(a, parts, (taken + 1) >> 1, w, b, a)
        target = at(out, filled * w)
        if combine == SUM:
            kept = _summed(merged, n, w, target)
        elif combine != SET:
            kept = distinct(merged, n, w, k)
            copy_row(target, merged, kept * w)
        else:
            kept = copy_highest_tagged(merged, n, w, bits, target)
        last = at(target, w - 1)
        tags = byte_at(out_tags, filled)
        for i in range(kept if bits else 0):
            tags[i], last[i * w] = last[i * w] & (1 << bits) - 1, last[i * w] >> bits
        filled += kept
    return filled

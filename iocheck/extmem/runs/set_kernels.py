"""Set operations on sorted rows in RAM.

A row has `w` words, of which the first `k` are its key. If `k < w` the last is its value, and a
`combine` says what two values of one key make.
"""

from __future__ import annotations

from iocheck.native.intrinsics import address, at, pick, read_ahead, trailing_zeros, words_at
from iocheck.native.jit import Words, helper, kernel
from iocheck.native.lanes import WIDEST
from iocheck.native.networks import unite_eight
from iocheck.native.rows import copy_row, row_before, same_row
from iocheck.native.vectors import WIDTHS, copy_chosen, equal_pairs, same_as_next

SET, SUM, MAX = range(3)
SHAPES = ({"w": 1, "k": 1}, {"w": 2, "k": 1}, {"w": 2, "k": 2})


@helper
def _combined(a: int, b: int, combine: int) -> int:
    return a + b if combine == SUM else max(a, b)


@helper
def lower_bound(rows: Words, low: int, high: int, w: int, key: Words, k: int) -> int:
    """The first position in low..high whose row is not before `key`."""
    while low < high:
        middle = (low + high) >> 1
        read_ahead(at(rows, (low + middle >> 1) * w))
        read_ahead(at(rows, (middle + 1 + high >> 1) * w))
        before = row_before(at(rows, middle * w), key, k)
        low = pick(before, middle + 1, low)
        high = pick(before, high, middle)
    return low


@kernel(*SHAPES, {"w": 3, "k": 3}, {"w": 4, "k": 4})
def distinct(rows: Words, n: int, w: int, k: int) -> int:
    """Keep, in place, the last row of each key. Returns how many there are."""
    kept = 0
    start = 0
    if k == w and w <= WIDEST:
        # Eight rows are overwritten, but none that is still to be read.
        while start + 8 < n:
            chosen = same_as_next(at(rows, start * w), w) ^ 255
            kept = kept + copy_chosen(at(rows, kept * w), at(rows, start * w), chosen, w)
            start = start + 8
    for i in range(start, n - 1):
        last = not same_row(at(rows, i * w), at(rows, (i + 1) * w), k)
        copy_row(at(rows, kept * w), at(rows, i * w), w)
        kept += last
    if n:
        copy_row(at(rows, kept * w), at(rows, (n - 1) * w), w)
    return kept + (n > 0)


@kernel({"k": 1})
def tally(keys: Words, n: int, k: int, weight: int, out: Words, room: int, used: Words) -> int:
    """Write each key with `weight` times its number of copies. `used[0]` gets the keys read."""
    i = 0
    written = 0
    first = 0
    while i < n and written < room:
        row = at(out, written * (k + 1))
        copy_row(row, at(keys, i * k), k)
        i += 1
        row[k] = (i - first) * weight
        last = i == n or not same_row(at(keys, (i - 1) * k), at(keys, i * k), k)
        written += last
        first = i if last else first
    used[0] = i
    return written


@kernel({"w": 2}, {"w": 3})
def merge(
    a: Words, na: int, b: Words, nb: int, out: Words, room: int, w: int, combine: int, used: Words
) -> int:
    """Merge rows with values until an input ends or `out` is full. `used` gets the rows read of each."""
    i = 0
    j = 0
    written = 0
    k = w - 1
    while True:
        moves = min(na - i, nb - j, room - written, 8)
        if moves == 0:
            used[0] = i
            used[1] = j
            return written
        x = at(a, i * w)
        y = at(b, j * w)
        if moves == 8 and row_before(at(x, 7 * w), y, k):
            copy_row(at(out, written * w), x, 8 * w)
            i = i + 8
            written = written + 8
        elif moves == 8 and row_before(at(y, 7 * w), x, k):
            copy_row(at(out, written * w), y, 8 * w)
            j = j + 8
            written = written + 8
        else:
            for _ in range(moves):
                x = at(a, i * w)
                y = at(b, j * w)
                row = at(out, written * w)
                take_x = not row_before(y, x, k)
                take_y = not row_before(x, y, k)
                for c in range(k):
                    row[c] = pick(take_x, x[c], y[c])
                row[k] = _combined(x[k] * take_x, y[k] * take_y, combine)
                i = i + take_x
                j = j + take_y
                written = written + (row[k] != 0)


@helper
def _unite_one(a: Words, i: int, b: Words, j: int, out: Words, w: int) -> bool:
    """Returns whether the row came from `b`."""
    from_b = row_before(at(b, j * w), at(a, i * w), w)
    source = pick(from_b, address(at(b, j * w)), address(at(a, i * w)))
    copy_row(at(out, (i + j) * w), words_at(source), w)
    return from_b


@helper
def _unite_rest(a: Words, i: int, na: int, b: Words, j: int, nb: int, out: Words, w: int) -> None:
    while w <= WIDEST and (i + 8 <= na) & (j + 8 <= nb):
        taken = unite_eight(at(a, i * w), at(b, j * w), at(out, (i + j) * w), w)
        i = i + 8 - taken
        j = j + taken
    while w > WIDEST and (i < na) & (j < nb):
        from_b = _unite_one(a, i, b, j, out, w)
        i = i + 1 - from_b
        j = j + from_b
    if na - i > nb - j:
        a, i, na, b, j, nb = b, j, nb, a, i, na
    for few in range(i, na + 1):
        end = lower_bound(b, j, nb, w, at(a, few * w), w) if few < na else nb
        copy_row(at(out, (few + j) * w), at(b, j * w), (end - j) * w)
        copy_row(at(out, (few + end) * w), at(a, few * w), w * (few < na))
        j = end


@kernel(*WIDTHS)
def unite(a: Words, na: int, b: Words, nb: int, out: Words, w: int) -> int:
    """Merge the whole of two sorted lists of keys. Repeats stay."""
    if na < nb:
        a, na, b, nb = b, nb, a, na
    # Each comparison waits for the last, so the two halves take turns.
    i = 0
    j = 0
    k = na >> 1 & ~7
    half_a = k
    half_b = lower_bound(b, 0, nb, w, at(a, k * w), w) if k else 0
    m = half_b
    while w <= WIDEST and (i + 8 <= half_a) & (j + 8 <= half_b) & (k + 8 <= na) & (m + 8 <= nb):
        taken = unite_eight(at(a, i * w), at(b, j * w), at(out, (i + j) * w), w)
        also = unite_eight(at(a, k * w), at(b, m * w), at(out, (k + m) * w), w)
        i = i + 8 - taken
        j = j + taken
        k = k + 8 - also
        m = m + also
    while w > WIDEST and (i < half_a) & (j < half_b) & (k < na) & (m < nb):
        from_b = _unite_one(a, i, b, j, out, w)
        too = _unite_one(a, k, b, m, out, w)
        i = i + 1 - from_b
        j = j + from_b
        k = k + 1 - too
        m = m + too
    _unite_rest(a, i, half_a, b, j, half_b, out, w)
    _unite_rest(a, k, na, b, m, nb, out, w)
    return na + nb


@helper
def united(keys: Words, parts: Words, count: int, w: int, a: Words, b: Words) -> Words:
    """Merge sorted parts, which lie one after another, into `a` or `b`. They stay, unless `b` is `keys`."""
    source = keys
    target = a
    other = b
    while count > 1:
        for part in range(0, count, 2):
            start = parts[part]
            middle = parts[part + 1]
            end = parts[min(part + 2, count)]
            x = at(source, start * w)
            y = at(source, middle * w)
            out = at(target, start * w)
            unite(x, middle - start, y, end - middle, out, w)
            parts[part >> 1] = start
        parts[(count + 1) >> 1] = parts[count]
        source, target, other, count = target, other, target, (count + 1) >> 1
    return source


@helper
def _note(found: Words, i: int, row: Words, w: int, k: int, combine: int) -> None:
    found[i] = _combined(found[i], row[k], combine) if k < w else 1


@helper
def _look_up(table: Words, m: int, w: int, keys: Words, n: int, k: int, combine: int, found: Words) -> None:
    """For each key that the table has, set `found` to 1, or combine it with the key's value."""
    i = 0
    j = 0
    while i + 8 <= n and j + 8 <= m:
        x = at(keys, i * k)
        y = at(table, j * w)
        if j + 64 <= m and row_before(at(y, 63 * w), x, k):
            j += 64
            continue
        pairs = equal_pairs(at(x, k - 1), k, at(y, k - 1), w)
        for c in range(k - 1):
            pairs &= equal_pairs(at(x, c), k, at(y, c), w)
        while pairs:
            pair = trailing_zeros(pairs)
            _note(found, i + (pair >> 3), at(y, (pair & 7) * w), w, k, combine)
            pairs &= pairs - 1
        x = at(x, 7 * k)
        y = at(y, 7 * w)
        i = i + 8 * (not row_before(y, x, k))
        j = j + 8 * (not row_before(x, y, k))
    # Fewer than eight are left on one side, and each of those is searched for on the other.
    if i + 8 > n:
        for rest in range(i, n):
            j = lower_bound(table, j, m, w, at(keys, rest * k), k)
            if j < m and same_row(at(table, j * w), at(keys, rest * k), k):
                _note(found, rest, at(table, j * w), w, k, combine)
    else:
        for rest in range(j, m):
            i = lower_bound(keys, i, n, k, at(table, rest * w), k)
            if i < n and same_row(at(table, rest * w), at(keys, i * k), k):
                _note(found, i, at(table, rest * w), w, k, combine)


@kernel(*SHAPES)
def look_up_in_rows(
    table: Words, m: int, w: int, keys: Words, n: int, k: int, combine: int, found: Words
) -> int:
    i = lower_bound(keys, 0, n, k, table, k)
    j = lower_bound(table, 0, m, w, keys, k)
    _look_up(at(table, j * w), m - j, w, at(keys, i * k), n - i, k, combine, at(found, i))
    return 0


@kernel({"w": 1}, {"w": 2})
def select(rows: Words, n: int, w: int, marks: Words, marked: int, out: Words) -> int:
    """Copy the rows whose mark is not 0, or with `marked` 0 the others. Returns how many."""
    kept = 0
    for i in range(n):
        copy_row(at(out, kept * w), at(rows, i * w), w)
        kept += (marks[i] != 0) == (marked != 0)
    return kept

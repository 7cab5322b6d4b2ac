"""A minimal perfect hash for each partition of a sorted key set, after PtrHash (Groot Koerkamp 2025).

A key's hash picks a bucket. Each bucket has a one-byte pilot, chosen so that its keys land in free
slots; if none does, the bucket evicts others. There are a few more slots than keys, and a small
table sends the keys in the extra slots to the gaps.
"""

from __future__ import annotations

from typing import NamedTuple

from iocheck.native.intrinsics import (
    at,
    bytes_at,
    load_shared,
    mix,
    multiply_high,
    pick,
    shift_right,
    shorts_at,
    trailing_zeros,
    words_at,
)
from iocheck.native.jit import Bytes, Ints, Shorts, Words, helper, kernel
from iocheck.native.lanes import WIDEST
from iocheck.native.records import offsets
from iocheck.native.rows import row_before
from iocheck.native.vectors import within


class Hash(NamedTuple):
    """`partition` is the number of keys in each but the last."""

    keys: int
    partition: int
    partitions: int
    # Addresses.
    fences: int
    seeds: int
    pilots: int
    remap: int


HASH = offsets(Hash)
_LARGEST_BUCKET = 1023
_RECENT = 8
# Keys that are looked up together.
GROUP = 256
SPARE_WORDS = 2 * GROUP


@helper
def bucket_count(n: int) -> int:
    """3.2 keys a bucket, which makes 2.5 bits a key."""
    return (5 * n >> 4) + 2


@helper
def extra_slots(n: int) -> int:
    """One slot in 64 stays free, which makes 0.25 bits a key."""
    return (n >> 6) + 2


@helper
def _hash(key: Words, w: int, seed: int) -> int:
    """Two wide keys may share a hash under one seed. Their partition then fails, and takes the next."""
    h = seed * 0x2545F4914F6CDD1D
    for c in range(w):
        h = mix(h ^ key[c])
    return h


@helper
def _bucket(h: int, buckets: int) -> int:
    """Skewed, so that large buckets are placed while the table is empty, and mostly single keys at the end."""
    square = multiply_high(h, h)
    curve = shift_right(square, 1) + shift_right(multiply_high(square, h), 1)
    return multiply_high(curve - shift_right(curve, 4) + shift_right(h, 4), buckets)


@helper
def _slot(h: int, pilot: int, slots: int) -> int:
    return multiply_high((h ^ (pilot * 0x2545F4914F6CDD1D)) * 0x5851F42D4C957F2D, slots)


@helper
def _try_pilot(hashes: Words, size: int, pilot: int, slots: int, owners: Ints, bucket: int) -> bool:
    """Claim the slots of a bucket's keys, unless one is taken."""
    for i in range(size):
        slot = _slot(hashes[i], pilot, slots)
        if owners[slot] >= 0:
            for j in range(i):
                owners[_slot(hashes[j], pilot, slots)] = -1
            return False
        owners[slot] = bucket
    return True


@helper
def _free_pilot(hashes: Words, size: int, slots: int, owners: Ints, bucket: int) -> int:
    for pilot in range(256):
        # No branch for each key: most pilots fail, at a key that cannot be predicted.
        free = owners[_slot(hashes[0], pilot, slots)] & owners[_slot(hashes[size >> 1], pilot, slots)]
        if free & owners[_slot(hashes[size - 1], pilot, slots)] < 0 and _try_pilot(
            hashes, size, pilot, slots, owners, bucket
        ):
            return pilot
    return -1


@helper
def _cheapest_pilot(
    hashes: Words, size: int, slots: int, owners: Ints, starts: Ints, recent: Words, chance: int
) -> int:
    """The pilot that evicts the fewest and smallest buckets, and none that was placed just now."""
    best = -1
    least = 1 << 40
    for turn in range(256):
        pilot = (chance + turn) & 255
        cost = 0
        for i in range(size):
            slot = _slot(hashes[i], pilot, slots)
            owner = owners[slot]
            if owner >= 0:
                cost += (starts[owner + 1] - starts[owner]) * (starts[owner + 1] - starts[owner])
                for r in range(_RECENT):
                    cost += (recent[r] == owner) << 30
            if cost >= least:
                break
            for j in range(i):
                cost += (_slot(hashes[j], pilot, slots) == slot) << 40
        if cost < least:
            best = pilot
            least = cost
            if cost <= 1:
                break
    return best


@helper
def _group(
    keys: Words,
    n: int,
    w: int,
    seed: int,
    hashes: Words,
    grouped: Words,
    starts: Ints,
    order: Ints,
    sizes: Ints,
) -> bool:
    """Sort the hashes by bucket, and the buckets by falling size. Both are counting sorts."""
    buckets = bucket_count(n)
    for b in range(buckets + 2):
        starts[b] = 0
    for size in range(_LARGEST_BUCKET + 2):
        sizes[size] = 0
    for i in range(n):
        hashes[i] = _hash(at(keys, i * w), w, seed)
        starts[_bucket(hashes[i], buckets) + 2] += 1
    for b in range(buckets):
        if starts[b + 2] > _LARGEST_BUCKET:
            return False
        sizes[_LARGEST_BUCKET - starts[b + 2] + 1] += 1
        starts[b + 2] += starts[b + 1]
    for i in range(n):
        b = _bucket(hashes[i], buckets)
        grouped[starts[b + 1]] = hashes[i]
        starts[b + 1] += 1
    for size in range(_LARGEST_BUCKET):
        sizes[size + 1] += sizes[size]
    for b in range(buckets):
        rank = _LARGEST_BUCKET - (starts[b + 1] - starts[b])
        order[sizes[rank]] = b
        sizes[rank] += 1
    return True


@kernel()
def build_partition(
    keys: Words,
    n: int,
    w: int,
    seed: int,
    pilots: Bytes,
    remap: Shorts,
    words: Words,
    starts: Ints,
    order: Ints,
    owners: Ints,
    sizes: Ints,
) -> int:
    """Fill `pilots` and `remap`, or return 0 if this seed does not do. `words` has 2n + 16 words."""
    buckets = bucket_count(n)
    slots = n + extra_slots(n)
    evictions = 0
    recent = words
    stack = at(words, _RECENT)
    grouped = at(words, _RECENT + n + 4)
    if not _group(keys, n, w, seed, stack, grouped, starts, order, sizes):
        return 0
    for slot in range(slots):
        owners[slot] = -1
    for rank in range(buckets):
        stack[0] = order[rank]
        depth = 1
        for r in range(_RECENT):
            recent[r] = -1
        while depth:
            depth -= 1
            b = stack[depth]
            hashes = at(grouped, starts[b])
            size = starts[b + 1] - starts[b]
            pilot = _free_pilot(hashes, size, slots, owners, b) if size else 0
            if pilot < 0:
                evictions += 1
                pilot = _cheapest_pilot(hashes, size, slots, owners, starts, recent, mix(evictions))
                if pilot < 0 or evictions > n + 64:
                    return 0
                for i in range(size):
                    victim = owners[_slot(hashes[i], pilot, slots)]
                    if victim >= 0:
                        for j in range(starts[victim], starts[victim + 1]):
                            owners[_slot(grouped[j], pilots[victim], slots)] = -1
                        stack[depth] = victim
                        depth = depth + 1
                _try_pilot(hashes, size, pilot, slots, owners, b)
                recent[evictions % _RECENT] = b
            pilots[b] = pilot
    gap = 0
    for slot in range(n, slots):
        remap[slot - n] = 0
        if owners[slot] >= 0:
            while owners[gap] >= 0:
                gap += 1
            remap[slot - n] = gap
            gap = gap + 1
    return 1


@helper
def _partition_of(table: Words, key: Words, w: int) -> int:
    fences = words_at(table[HASH.fences])
    part = 0
    span = table[HASH.partitions]
    while span > 1:
        half = span >> 1
        part = pick(row_before(key, at(fences, (part + half) * w), w), part, part + half)
        span -= half
    return part


@helper
def _index_within(table: Words, part: int, key: Words, w: int) -> int:
    size = table[HASH.partition]
    n = min(size, table[HASH.keys] - part * size)
    h = _hash(key, w, shorts_at(table[HASH.seeds])[part])
    pilot = bytes_at(table[HASH.pilots])[part * bucket_count(size) + _bucket(h, bucket_count(n))]
    slot = _slot(h, pilot, n + extra_slots(n))
    if slot >= n:
        slot = shorts_at(table[HASH.remap])[part * extra_slots(size) + slot - n] & 0xFFFF
    return part * size + slot


@helper
def index_of(table: Words, key: Words, w: int) -> int:
    """The number of a key of the set. Any other key gets some number below the count."""
    return _index_within(table, _partition_of(table, key, w), key, w)


@helper
def _stretch_end(table: Words, part: int, keys: Words, start: int, n: int, w: int) -> int:
    """How far after the key at `start` the keys stay in its partition, or less."""
    end = start + 1
    while w <= WIDEST and end + 8 <= n and part + 1 < table[HASH.partitions]:
        inside = trailing_zeros(~within(at(keys, end * w), words_at(table[HASH.fences] + 8 * part * w), w))
        end += inside
        if inside < 8:
            break
    return end


@helper
def _hash_group(table: Words, keys: Words, n: int, w: int, hashes: Words, parts: Words) -> None:
    """The successors that one transition gives for sorted keys mostly share a partition."""
    start = 0
    while start < n:
        part = _partition_of(table, at(keys, start * w), w)
        end = _stretch_end(table, part, keys, start, n, w)
        seed = shorts_at(table[HASH.seeds])[part]
        for i in range(start, end):
            hashes[i] = _hash(at(keys, i * w), w, seed)
            parts[i] = part
        start = end


@kernel({"w": 1}, {"w": 2})
def indices_of(table: Words, keys: Words, n: int, w: int, out: Words, spare: Words) -> int:
    """`spare` has `SPARE_WORDS`. Each multiplication waits for the last, so short loops overlap more keys than one."""
    size = table[HASH.partition]
    pilots = bytes_at(table[HASH.pilots])
    last = table[HASH.partitions] - 1
    buckets = bucket_count(size)
    slots = size + extra_slots(size)
    hashes = spare
    places = at(spare, GROUP)
    for start in range(0, n, GROUP):
        group = at(keys, start * w)
        count = min(GROUP, n - start)
        parts = at(out, start)
        _hash_group(table, group, count, w, hashes, parts)
        for i in range(count):
            # This load keeps LLVM from using vectors, which have no such multiplication.
            bucket = _bucket(load_shared(at(hashes, i)), buckets)
            places[i] = pick(parts[i] < last, parts[i] * buckets + bucket, 0)
        for i in range(count):
            places[i] = _slot(hashes[i], pilots[places[i]], slots)
        for i in range(count):
            if (places[i] < size) & (parts[i] < last):
                parts[i] = parts[i] * size + places[i]
            elif parts[i] < last:
                moved = shorts_at(table[HASH.remap])[parts[i] * extra_slots(size) + places[i] - size]
                parts[i] = parts[i] * size + (moved & 0xFFFF)
            else:
                parts[i] = _index_within(table, last, at(group, i * w), w)
    return 0

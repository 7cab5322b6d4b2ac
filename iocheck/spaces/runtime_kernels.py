"""What stands in for numba's own runtime: mostly the memory of the arrays and lists that a space's functions make.

Each thread has a heap of a fixed size, which is emptied before each call. So nothing leaks, and the cap holds.
A block's size is a power of two. Its header is what numba calls a *meminfo*, and its data follows.
"""

# mypy: disable-error-code="empty-body"

from __future__ import annotations

from typing import NamedTuple

from iocheck.native.intrinsics import address, bit_length, move_bytes, words_at
from iocheck.native.jit import Words, helper, intrinsic, kernel
from iocheck.native.records import offsets

_HEADER_BYTES = 64
_LEAST_BITS = 7
HEAP_BITS = 21
# The bytes in use, then for each size the address of the first free block, and room for alignment.
_CONTROL_WORDS = 1 + HEAP_BITS + 1 + _HEADER_BYTES // 8
HEAP_WORDS = _CONTROL_WORDS + (1 << HEAP_BITS) // 8
_USED = 0
_FREE = 1


class Header(NamedTuple):
    references: int
    bits: int
    next_free: int
    # A list's data moves to a block of its own, so that it can grow.
    data: int
    size: int


HEADER = offsets(Header)


@intrinsic(
    """%key = load i32, ptr @heap_key
    call i32 @pthread_setspecific(i32 %key, ptr %heap)
    ret void"""
)
def use_heap(heap: Words) -> None:
    """For this thread. numba's code passes no workspace along."""


@intrinsic(
    """%key = load i32, ptr @heap_key
    %heap = call ptr @pthread_getspecific(i32 %key)
    ret ptr %heap"""
)
def _own_heap() -> Words: ...


@helper
def clear_heap(heap: Words) -> None:
    if heap[_USED]:
        for word in range(_FREE + HEAP_BITS + 1):
            heap[word] = 0


@helper
def _block_for(size: int) -> int:
    """Its address, or 0."""
    if size < 0 or size > (1 << HEAP_BITS) - _HEADER_BYTES:
        return 0
    heap = _own_heap()
    bits = max(bit_length(size + _HEADER_BYTES - 1), _LEAST_BITS)
    block = heap[_FREE + bits]
    if block:
        heap[_FREE + bits] = words_at(block)[HEADER.next_free]
    else:
        if heap[_USED] + (1 << bits) > 1 << HEAP_BITS:
            return 0
        block = (address(heap) + 8 * _CONTROL_WORDS & -_HEADER_BYTES) + heap[_USED]
        heap[_USED] += 1 << bits
    header = words_at(block)
    header[HEADER.references] = 1
    header[HEADER.bits] = bits
    header[HEADER.data] = block + _HEADER_BYTES
    header[HEADER.size] = size
    return block


@helper
def _free_block(block: int) -> None:
    heap = _own_heap()
    header = words_at(block)
    header[HEADER.next_free] = heap[_FREE + header[HEADER.bits]]
    heap[_FREE + header[HEADER.bits]] = block


@kernel()
def new_block(size: int) -> int:
    return _block_for(size)


@kernel()
def new_bytes(size: int) -> int:
    block = _block_for(size)
    return block + _HEADER_BYTES if block else 0


@kernel()
def data_of(block: int) -> int:
    return words_at(block)[HEADER.data]


@kernel()
def retain(block: int) -> int:
    if block:
        words_at(block)[HEADER.references] += 1
    return 0


@kernel()
def release(block: int) -> int:
    """What a list refers to stays until the heap is emptied."""
    if block:
        header = words_at(block)
        header[HEADER.references] -= 1
        if header[HEADER.references] == 0:
            if header[HEADER.data] != block + _HEADER_BYTES:
                _free_block(header[HEADER.data] - _HEADER_BYTES)
            _free_block(block)
    return 0


@kernel()
def replace_data(block: int, size: int) -> int:
    """The caller frees the old data."""
    other = _block_for(size)
    if not other:
        return 0
    words_at(block)[HEADER.data] = other + _HEADER_BYTES
    words_at(block)[HEADER.size] = size
    return other + _HEADER_BYTES


@kernel()
def free_data(block: int, data: int) -> int:
    if data != block + _HEADER_BYTES and data != words_at(block)[HEADER.data]:
        _free_block(data - _HEADER_BYTES)
    return 0


@kernel()
def resize_data(block: int, size: int) -> int:
    old = words_at(block)[HEADER.data]
    kept = min(size, words_at(block)[HEADER.size])
    new = replace_data(block, size)
    if new:
        move_bytes(new, old, kept)
        free_data(block, old)
    return new


@kernel()
def keep_bytes(data: int) -> int:
    """They go when the heap is emptied."""
    return 0


@kernel()
def reshape(
    count: int,
    shape: int,
    strides: int,
    new_count: int,
    new_shape: int,
    new_strides: int,
    item: int,
    is_fortran: int,
) -> int:
    """Fill in the new strides, if the array is contiguous in that order. Returns whether it is."""
    stride = item
    for place in range(count):
        axis = place if is_fortran else count - 1 - place
        if words_at(shape)[axis] > 1 and words_at(strides)[axis] != stride:
            return False
        stride *= words_at(shape)[axis]
    stride = item
    for place in range(new_count):
        axis = place if is_fortran else new_count - 1 - place
        words_at(new_strides)[axis] = stride
        stride *= words_at(new_shape)[axis]
    return True

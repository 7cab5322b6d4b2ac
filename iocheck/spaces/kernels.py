"""The successor function and the batch function of a space; see `search.model`.

They are in no group of kernels. `build` links them with each space's own code, which fills in the intrinsics here.
"""

# mypy: disable-error-code="empty-body"

from __future__ import annotations

from typing import NamedTuple

from iocheck.native.intrinsics import address, at, move_bytes
from iocheck.native.jit import Bytes, Words, helper, intrinsic, kernel
from iocheck.native.records import offsets
from iocheck.search.model import (
    ACCEPTANCE_PAGE,
    ACCEPTING,
    BATCH_HEAD,
    COUNTING,
    DEADLOCK,
    ERROR,
    FLAGGED,
    FLAGS,
    INVARIANT,
    NO_ROOM,
    PRUNING,
)
from iocheck.spaces.runtime_kernels import clear_heap, use_heap

# What a function of the space gives if it raises an exception.
RAISED = -1
_OF_THE_SPACE = "unreachable"
_MOST_IN_A_GROUP = 128
_GROUP_WORDS = 1024


class Workspace(NamedTuple):
    """A key follows, then a group of states, their copies, two words for each, and the heap if the space allocates."""

    # The flags or `BatchHead`.
    first: int = 0
    second: int = 0
    mode: int = 0
    checks: int = 0


WORKSPACE = offsets(Workspace)
HEAD_WORDS = len(WORKSPACE)


@intrinsic(_OF_THE_SPACE)
def slot_count() -> int: ...
@intrinsic(_OF_THE_SPACE)
def key_width() -> int: ...
@intrinsic(_OF_THE_SPACE)
def action_count() -> int: ...
@intrinsic(_OF_THE_SPACE)
def group_size() -> int: ...
@intrinsic(_OF_THE_SPACE)
def allocates() -> int: ...
@intrinsic(_OF_THE_SPACE)
def has_accepting() -> int: ...
@intrinsic(_OF_THE_SPACE)
def unpack(key: Words, state: Words) -> None: ...
@intrinsic(_OF_THE_SPACE)
def pack(state: Words, key: Words) -> int:
    """Returns whether all values fit."""


@intrinsic(_OF_THE_SPACE)
def step(state: Words, action: int) -> int: ...
@intrinsic(_OF_THE_SPACE)
def accepting(state: Words) -> int: ...
@intrinsic(_OF_THE_SPACE)
def invariant(state: Words) -> int: ...


def states_in_a_group(slots: int) -> int:
    """A group stays in the first cache."""
    return max(1, min(_MOST_IN_A_GROUP, _GROUP_WORDS // slots))


def words_before_heap(slots: int, width: int) -> int:
    return HEAD_WORDS + width + states_in_a_group(slots) * 2 * (slots + 1)


@helper
def _state(ws: Words, number: int) -> Words:
    return at(ws, HEAD_WORDS + key_width() + number * slot_count())


@helper
def _copy(ws: Words, number: int) -> Words:
    return _state(ws, group_size() + number)


@helper
def _heap(ws: Words) -> Words:
    return at(_copy(ws, group_size()), 2 * group_size())


@helper
def _fresh_copy(ws: Words, state: Words) -> Words:
    """For a call of one of the space's functions."""
    copy = _copy(ws, 0)
    move_bytes(address(copy), address(state), 8 * slot_count())
    if allocates():
        clear_heap(_heap(ws))
    return copy


@helper
def _acceptance(ws: Words, state: Words) -> int:
    if not has_accepting():
        return 0
    answer = accepting(_fresh_copy(ws, state))
    if answer == RAISED:
        return ERROR
    return ACCEPTING if answer else 0


@helper
def _flags(ws: Words, state: Words) -> int:
    flags = _acceptance(ws, state)
    if ws[WORKSPACE.checks]:
        answer = invariant(_fresh_copy(ws, state))
        if answer == RAISED:
            return ERROR
        if answer == 0:
            return flags | INVARIANT
    return flags


@kernel()
def successors(ws: Words, key: Words, page: int, out: Words, w: int) -> int:
    """They all fit in one page."""
    if allocates():
        use_heap(_heap(ws))
    state = _state(ws, 0)
    unpack(key, state)
    if page == ACCEPTANCE_PAGE:
        ws[FLAGS] = _acceptance(ws, state) & ACCEPTING
        return 0
    flags = _flags(ws, state)
    ws[FLAGS] = flags | ERROR
    if flags & ERROR:
        return 0
    count = 0
    for action in range(action_count()):
        copy = _fresh_copy(ws, state)
        answer = step(copy, action)
        if answer == RAISED or (answer and not pack(copy, at(out, count * key_width()))):
            return 0
        count += answer
    ws[FLAGS] = flags if count else flags | DEADLOCK
    return count


@helper
def _expand_group(ws: Words, keys: Words, n: int, out: Words, stride: int, room: int) -> int:
    """Returns the number of successors, `FLAGGED` or `NO_ROOM`.

    They come action by action. Those of one action are then nearly in order, as the keys are, which speeds up their sorting.
    """
    can_move = _copy(ws, group_size())
    enabled = at(can_move, group_size())
    for i in range(n):
        unpack(at(keys, i * key_width()), _state(ws, i))
        can_move[i] = 0
        if _flags(ws, _state(ws, i)) & (ERROR | INVARIANT):
            return FLAGGED
    count = 0
    for action in range(action_count()):
        # Three loops, as the processor would stall if it read a state that it has just written in parts.
        move_bytes(address(_copy(ws, 0)), address(_state(ws, 0)), 8 * n * slot_count())
        found = 0
        for i in range(n):
            if allocates():
                clear_heap(_heap(ws))
            answer = step(_copy(ws, i), action)
            if answer == RAISED:
                return FLAGGED
            can_move[i] |= answer
            enabled[found] = i
            found += answer
        if count + found > room:
            return NO_ROOM
        for i in range(found):
            if not pack(_copy(ws, enabled[i]), at(out, (count + i) * stride)):
                return FLAGGED
        count += found
    for i in range(n):
        ws[BATCH_HEAD.deadlocks] += 1 - can_move[i]
    return count


@kernel()
def batch(ws: Words, keys: Words, tags: Bytes, n: int, out: Words, out_tags: Bytes, room: int) -> int:
    if allocates():
        use_heap(_heap(ws))
    is_counting = ws[WORKSPACE.mode] == COUNTING
    stride = 0 if is_counting else key_width()
    rows = at(ws, HEAD_WORDS) if is_counting else out
    made = 0
    for start in range(0, n, group_size()):
        size = min(group_size(), n - start)
        left = size * action_count() if is_counting else room - made
        count = _expand_group(ws, at(keys, start * key_width()), size, at(rows, made * stride), stride, left)
        if count < 0:
            return count
        made += count
    ws[BATCH_HEAD.transitions] += made
    if ws[WORKSPACE.mode] == PRUNING:
        for i in range(made):
            out_tags[i] = 0
    return 0 if is_counting else made

"""Choosing the steps of one state: the deletion algorithm of docs/soundness.md, with a queue."""

from __future__ import annotations

from iocheck.codegen.key_kernels import take_rendezvous
from iocheck.codegen.workspace import (
    CHOICE_AT,
    FIRE,
    KEY_AT,
    READY_COUNT,
    TRANSITION_ENTRY,
    TRANSITIONS_AT,
    WIDTH,
)
from iocheck.native.intrinsics import (
    address,
    at,
    call_generated,
    copy_row,
    count_ones,
    trailing_zeros,
    words_at,
)
from iocheck.native.jit import Words, helper, kernel
from iocheck.native.vectors import nonzero_bytes

# The header of the tables: counts, and then offsets. In a *list*, words i and i + 1 are the bounds of the i-th part.
CASES, CONDITIONS, CASE_WORDS, CONDITION_WORDS, STEPS, SIGNALS = range(6)
# The set of the cases that are no faults.
REAL = 6
# For each case: its step; its transitions' entries; the cases that conflict with it; the conditions that it enables.
STEP_OF, ENTRIES, RIVALS, ENABLES = range(7, 11)
# Lists: each case's conditions; each condition's cases; those whose first condition it is.
NEEDS, NEEDERS, OPENS = range(11, 14)
# For `block_kernels`: lists of the signals that each case heeds and raises.
HEEDS, RAISES = 14, 15
TABLE_HEADER = 16

# The workspace's area: three addresses, the number of states in which a step was spared, and a byte for each condition.
TABLES, GUARDS, TESTS, SPARED, TRUTHS = range(5)


def area_words(cases: int, conditions: int) -> int:
    return TRUTHS + 10 * (conditions // 64 + 1) + 4 * (cases // 64 + 1) + cases + 1


@helper
def _has(bits: Words, number: int) -> int:
    return (bits[number >> 6] >> (number & 63)) & 1


@helper
def _has_all(tables: Words, case: int, true: Words) -> int:
    needs, result = at(tables, tables[NEEDS]), 1
    for i in range(needs[case], needs[case + 1]):
        result &= _has(true, needs[i])
    return result


@helper
def _close(tables: Words, seed: int, enabled: Words, needed: Words, closed: Words, queue: Words) -> bool:
    """Add a case to a closed set, which is followed by the conditions that are true or may become so.

    It gives up when no step is left outside, or at a case in `needed`, which led to that before.
    """
    words, real, needers = tables[CASE_WORDS], at(tables, tables[REAL]), at(tables, tables[NEEDERS])
    possible, head, tail, left = at(closed, words), 0, 1, 0
    queue[0] = seed
    closed[seed >> 6] |= 1 << (seed & 63)
    for i in range(words):
        left += count_ones(enabled[i] & real[i] & ~closed[i])
    while head < tail and left:
        rivals = at(tables, tables[RIVALS] + queue[head] * words)
        enables = at(tables, tables[ENABLES] + queue[head] * tables[CONDITION_WORDS])
        head += 1
        for i in range(words):
            new = rivals[i] & enabled[i] & ~closed[i]
            if new & needed[i]:
                return False
            closed[i] |= new
            left -= count_ones(new & real[i])
            while new:
                queue[tail], tail, new = 64 * i + trailing_zeros(new), tail + 1, new & (new - 1)
        for i in range(tables[CONDITION_WORDS] if left else 0):
            new = enables[i] & ~possible[i]
            while new:
                condition = 64 * i + trailing_zeros(new)
                possible[i] |= new & -new
                new &= new - 1
                for j in range(needers[condition], needers[condition + 1]):
                    case = queue[tail] = needers[j]
                    is_in = _has_all(tables, case, possible)
                    closed[case >> 6] |= is_in << (case & 63)
                    tail += is_in
    return left > 0


@helper
def _choose(area: Words) -> Words:
    """The set of the cases to take."""
    tables = words_at(area[TABLES])
    words, condition_words = tables[CASE_WORDS], tables[CONDITION_WORDS]
    enabled, size = at(area, TRUTHS + 8 * condition_words), words + condition_words
    needed, closed = at(enabled, words), at(enabled, 2 * words)
    true, trial, opens, real = (
        at(closed, words),
        at(closed, size),
        at(tables, tables[OPENS]),
        at(tables, tables[REAL]),
    )
    for i in range(3 * words):
        enabled[i] = 0
    for i in range(condition_words):
        true[i] = nonzero_bytes(at(area, TRUTHS + 8 * i))
    for i in range(condition_words):
        bits = true[i]
        while bits:
            condition, bits = 64 * i + trailing_zeros(bits), bits & (bits - 1)
            for j in range(opens[condition], opens[condition + 1]):
                enabled[opens[j] >> 6] |= _has_all(tables, opens[j], true) << (opens[j] & 63)
    spared = 0
    for i in range(words):
        untried = enabled[i] & real[i] & ~closed[i]
        while untried:
            copy_row(trial, closed, size)
            if _close(tables, 64 * i + trailing_zeros(untried), enabled, needed, trial, at(trial, size)):
                copy_row(closed, trial, size)
                spared = 1
            else:
                needed[i] |= untried & -untried
            untried &= ~(closed[i] | needed[i])
    area[SPARED] += spared
    return needed


@kernel()
def chosen_steps(ws: Words, out: Words) -> int:
    """It stands in for a program's function `steps`, and takes the rendezvous too."""
    area, w = at(ws, ws[CHOICE_AT]), ws[WIDTH]
    if call_generated(area[GUARDS], ws, out) < 0:
        return -1
    ws[READY_COUNT] = 0
    call_generated(area[TESTS], ws, out)
    tables, chosen, transitions = words_at(area[TABLES]), _choose(area), at(ws, ws[TRANSITIONS_AT])
    for i in range(tables[CASE_WORDS]):
        bits = chosen[i]
        while bits:
            entries, bits = (
                at(tables, tables[ENTRIES] + 2 * (64 * i + trailing_zeros(bits))),
                bits & (bits - 1),
            )
            first, last = (
                at(transitions, TRANSITION_ENTRY * entries[0]),
                at(transitions, TRANSITION_ENTRY * entries[1]),
            )
            copy_row(out, at(ws, ws[KEY_AT]), w)
            if entries[0] == entries[1]:
                if call_generated(first[FIRE], ws, out) < 0:
                    return -1
            elif not take_rendezvous(ws, first, last, out):
                return -1
            out = at(out, w)
    return address(out)

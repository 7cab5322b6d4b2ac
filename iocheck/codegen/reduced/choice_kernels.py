"""Choosing the steps of one state: the deletion algorithm of docs/soundness.md, with a queue."""

from __future__ import annotations

from typing import NamedTuple

from iocheck.codegen.scalar.kernels import take_rendezvous
from iocheck.codegen.scalar.workspace import RULE, RULE_WORDS, WS
from iocheck.native.intrinsics import address, at, call_generated, count_ones, trailing_zeros, words_at
from iocheck.native.jit import Words, helper, kernel
from iocheck.native.records import offsets
from iocheck.native.rows import copy_row
from iocheck.native.vectors import nonzero_bytes


class Tables(NamedTuple):
    """The header of a reduction's tables. In a *list*, words i and i + 1 are the bounds of the i-th part."""

    cases: int
    conditions: int
    case_words: int
    condition_words: int
    steps: int
    signals: int
    # The rest are offsets. This is of the set of the cases that are no faults.
    real: int
    # For each case: its step; its rules' entries; the cases that conflict with it; the conditions that it enables.
    step_of: int
    entries: int
    rivals: int
    enables: int
    # Lists: each case's conditions; each condition's cases; those whose first condition it is.
    needs: int
    needers: int
    opens: int
    # For `block_kernels`: lists of the signals that each case heeds and raises.
    heeds: int
    raises: int


class Area(NamedTuple):
    """The workspace's area begins with the addresses of the tables and of two generated functions."""

    tables: int
    guards: int
    tests: int
    # The number of states in which a step was spared.
    spared: int = 0


TABLES = offsets(Tables)
AREA = offsets(Area)
# Then comes a byte for each condition.
TRUTHS = len(AREA)


def area_words(cases: int, conditions: int) -> int:
    return TRUTHS + 10 * (conditions // 64 + 1) + 4 * (cases // 64 + 1) + cases + 1


@helper
def _has(bits: Words, number: int) -> int:
    return (bits[number >> 6] >> (number & 63)) & 1


@helper
def _has_all(tables: Words, case: int, true: Words) -> int:
    needs = at(tables, tables[TABLES.needs])
    result = 1
    for i in range(needs[case], needs[case + 1]):
        result &= _has(true, needs[i])
    return result


@helper
def _close(tables: Words, seed: int, enabled: Words, needed: Words, closed: Words, queue: Words) -> bool:
    """Add a case to a closed set, which is followed by the conditions that are true or may become so.

    It gives up when no step is left outside, or at a case in `needed`, which led to that before.
    """
    words = tables[TABLES.case_words]
    real = at(tables, tables[TABLES.real])
    needers = at(tables, tables[TABLES.needers])
    possible = at(closed, words)
    head = 0
    tail = 1
    left = 0
    queue[0] = seed
    closed[seed >> 6] |= 1 << (seed & 63)
    for i in range(words):
        left += count_ones(enabled[i] & real[i] & ~closed[i])
    while head < tail and left:
        rivals = at(tables, tables[TABLES.rivals] + queue[head] * words)
        enables = at(tables, tables[TABLES.enables] + queue[head] * tables[TABLES.condition_words])
        head += 1
        for i in range(words):
            new = rivals[i] & enabled[i] & ~closed[i]
            if new & needed[i]:
                return False
            closed[i] |= new
            left -= count_ones(new & real[i])
            while new:
                queue[tail] = 64 * i + trailing_zeros(new)
                tail = tail + 1
                new = new & (new - 1)
        for i in range(tables[TABLES.condition_words] if left else 0):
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
    tables = words_at(area[AREA.tables])
    words = tables[TABLES.case_words]
    condition_words = tables[TABLES.condition_words]
    enabled = at(area, TRUTHS + 8 * condition_words)
    size = words + condition_words
    needed = at(enabled, words)
    closed = at(enabled, 2 * words)
    true = at(closed, words)
    trial = at(closed, size)
    opens = at(tables, tables[TABLES.opens])
    real = at(tables, tables[TABLES.real])
    for i in range(3 * words):
        enabled[i] = 0
    for i in range(condition_words):
        true[i] = nonzero_bytes(at(area, TRUTHS + 8 * i))
    for i in range(condition_words):
        bits = true[i]
        while bits:
            condition = 64 * i + trailing_zeros(bits)
            bits = bits & (bits - 1)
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
    area[AREA.spared] += spared
    return needed


@kernel()
def chosen_steps(ws: Words, out: Words) -> int:
    """It stands in for a program's function `steps`, and takes the rendezvous too."""
    area = at(ws, ws[WS.choice_at])
    w = ws[WS.width]
    if call_generated(area[AREA.guards], ws, out) < 0:
        return -1
    ws[WS.ready_count] = 0
    call_generated(area[AREA.tests], ws, out)
    tables = words_at(area[AREA.tables])
    chosen = _choose(area)
    rules = at(ws, ws[WS.rules_at])
    for i in range(tables[TABLES.case_words]):
        bits = chosen[i]
        while bits:
            entries = at(tables, tables[TABLES.entries] + 2 * (64 * i + trailing_zeros(bits)))
            bits = bits & (bits - 1)
            first = at(rules, RULE_WORDS * entries[0])
            last = at(rules, RULE_WORDS * entries[1])
            copy_row(out, at(ws, ws[WS.key_at]), w)
            if entries[0] == entries[1]:
                if call_generated(first[RULE.fire], ws, out) < 0:
                    return -1
            elif not take_rendezvous(ws, first, last, out):
                return -1
            out = at(out, w)
    return address(out)

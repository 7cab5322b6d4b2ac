"""A reduction as one array, which the kernels of all threads read."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from iocheck.codegen.reduced.choice_kernels import TABLES, Tables
from iocheck.core.bits import bits_of, members
from iocheck.core.system import Rule
from iocheck.native.jit import Words
from iocheck.reduction.stubborn import Reduction


def signals_of(reduction: Reduction) -> list[int]:
    """For each, the set of the cases that raise it."""
    return [
        *reduction.enablers,
        *dict.fromkeys(group for case in reduction.cases for group in case.conflicts),
    ]


def table_bytes(reduction: Reduction) -> int:
    signals = signals_of(reduction)
    cases = len(reduction.cases)
    listed = sum(map(int.bit_count, signals)) + sum(
        3 * len(c.needs) + len(c.conflicts) + 8 for c in reduction.cases
    )
    return 8 * listed + cases * (cases + len(reduction.conditions) + 128) // 8


def tables_of(reduction: Reduction, entries: Mapping[Rule, int]) -> Words:
    cases = reduction.cases
    conditions = len(reduction.conditions)
    signals = signals_of(reduction)
    case_words = len(cases) // 64 + 1
    condition_words = conditions // 64 + 1
    numbers = {group: number for number, group in enumerate(signals[conditions:], conditions)}
    raisers = [np.fromiter(members(group), np.int64) for group in signals]
    heeders: dict[int, int] = defaultdict(int)
    for number, case in enumerate(cases):
        for group in case.conflicts:
            heeders[numbers[group]] |= 1 << number
    rivals = np.zeros((len(cases), case_words), np.int64)
    enables = np.zeros((len(cases), condition_words), np.int64)
    for signal, own in enumerate(raisers):
        if signal < conditions:
            enables[own] |= _words(1 << signal, condition_words)
        else:
            rivals[own] |= _words(heeders[signal], case_words)
    steps = [() if case.step is None else reduction.steps[case.step] for case in cases]
    needs = [case.needs for case in cases]
    tables = {
        "real": _words(bits_of(n for n, step in enumerate(steps) if step), case_words),
        "step_of": _array(case.step or 0 for case in cases),
        "entries": _array(entries[step[end]] if step else 0 for step in steps for end in (0, -1)),
        "rivals": rivals.ravel(),
        "enables": enables.ravel(),
        "needs": _listed(needs),
        "needers": _inverted(needs, conditions),
        "opens": _inverted([own[:1] for own in needs], conditions),
        "heeds": _listed([[numbers[group] for group in case.conflicts] for case in cases]),
        "raises": _inverted(raisers, len(cases)),
    }
    starts = itertools.accumulate(map(len, tables.values()), initial=len(TABLES))
    header = Tables(
        cases=len(cases),
        conditions=conditions,
        case_words=case_words,
        condition_words=condition_words,
        steps=len(reduction.steps),
        signals=len(signals),
        **dict(zip(tables, starts, strict=False)),
    )
    return np.concatenate([header, *tables.values()])


def _array(numbers: Iterable[int]) -> Words:
    return np.fromiter(numbers, np.int64)


def _words(bits: int, count: int) -> Words:
    return np.frombuffer(bits.to_bytes(8 * count, "little"), "<i8")


def _joined(parts: Sequence[Sequence[int] | Words]) -> tuple[Words, Words]:
    return _array(map(len, parts)), np.concatenate([_array(()), *(np.asarray(p, np.int64) for p in parts)])


def _with_bounds(sizes: Words, items: Words) -> Words:
    return np.concatenate([len(sizes) + 1 + np.append(0, np.cumsum(sizes)), items])


def _listed(parts: Sequence[Sequence[int]]) -> Words:
    return _with_bounds(*_joined(parts))


def _inverted(parts: Sequence[Sequence[int] | Words], count: int) -> Words:
    """For each number below `count`, the parts that have it."""
    sizes, items = _joined(parts)
    owners = np.repeat(np.arange(len(parts)), sizes)
    return _with_bounds(np.bincount(items, minlength=count), owners[np.argsort(items, kind="stable")])

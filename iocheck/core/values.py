"""The arithmetic of ranges: sets that hold at least the values of an expression. A few are listed, and more are a range."""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache

from iocheck import tuning
from iocheck.core.expressions import COMPARISONS
from iocheck.core.operators import arithmetic, is_defined
from iocheck.core.variables import Type

Values = frozenset[int] | range
NOTHING: Values = frozenset()
FALSE = frozenset([0])
TRUE = frozenset([1])
EITHER = frozenset([0, 1])
ANY = range(-(2**31), 2**31)
OPPOSITE = {"==": "!=", "!=": "==", "<": ">=", ">=": "<", ">": "<=", "<=": ">"}
MIRRORED = {"==": "==", "!=": "!=", "<": ">", ">": "<", "<=": ">=", ">=": "<="}


def listing(numbers: Iterable[int]) -> Values:
    listed = frozenset(numbers)
    return (
        listed if len(listed) <= tuning.analyses.MOST_LISTED_VALUES else range(min(listed), max(listed) + 1)
    )


def between(low: int, high: int) -> Values:
    every = range(low, high + 1)
    return frozenset(every) if len(every) <= tuning.analyses.MOST_LISTED_VALUES else every


def bounds(values: Values) -> tuple[int, int]:
    return (values[0], values[-1]) if isinstance(values, range) else (min(values), max(values))


def only(values: Values) -> int | None:
    return min(values) if len(values) == 1 else None


def joined(a: Values, b: Values) -> Values:
    if isinstance(a, frozenset) and isinstance(b, frozenset):
        return a if b <= a else listing(a | b)
    ends = [end for values in (a, b) if values for end in bounds(values)]
    return range(min(ends), max(ends) + 1)


def fits(values: Values, kind: Type) -> bool:
    return not values or kind.low <= bounds(values)[0] <= bounds(values)[1] <= kind.high


def wrapped(values: Values, kind: Type) -> Values:
    if fits(values, kind):
        return values
    return range(kind.low, kind.high + 1) if isinstance(values, range) else listing(map(kind.wrap, values))


def within(values: Values, low: int, high: int) -> Values:
    if isinstance(values, range):
        return between(max(values[0], low), min(values[-1], high))
    return frozenset(value for value in values if low <= value <= high)


@lru_cache(4096)
def narrowed(values: Values, comparison: str, others: Values) -> Values:
    """Those of the values that compare so with one of the others."""
    if not (values and others):
        return NOTHING
    low, high = bounds(others)
    if comparison == "==":
        if isinstance(values, range) and isinstance(others, range):
            return within(values, low, high)
        few, many = (others, values) if isinstance(values, range) else (values, others)
        return frozenset(value for value in few if value in many)
    if comparison == "!=":
        if low < high:
            return values
        if isinstance(values, range):
            return between(values[0] + (values[0] == low), values[-1] - (values[-1] == low))
        return values - {low}
    if comparison in ("<", "<="):
        return within(values, ANY[0], high - (comparison == "<"))
    return within(values, low + (comparison == ">"), ANY[-1])


@lru_cache(4096)
def applied(operator: str, left: Values, right: Values) -> tuple[Values, bool]:
    """The results, and whether the operation may fail."""
    if not (left and right):
        return NOTHING, False
    if operator in COMPARISONS:
        outcomes = (OPPOSITE[operator], operator)
        return frozenset(truth for truth in (0, 1) if narrowed(left, outcomes[truth], right)), False
    if isinstance(left, frozenset) and isinstance(right, frozenset):
        usable = [b for b in right if is_defined(operator, b)]
        return listing(arithmetic(operator, a, b) for a in left for b in usable), len(usable) < len(right)
    (a, b) = bounds(left)
    (c, d) = bounds(right)
    may_fail = not all(is_defined(operator, own) for own in (c, d, 0) if own in right)
    low, high = _extremes(operator, a, b, c, d)
    return between(low, high) if low in ANY and high in ANY else ANY, may_fail


def _extremes(operator: str, a: int, b: int, c: int, d: int) -> tuple[int, int]:
    """Of the results before they wrap, for operands from a to b and from c to d."""
    if operator == "+":
        return a + c, b + d
    if operator == "-":
        return a - d, b - c
    if operator == "*":
        return min(products := (a * c, a * d, b * c, b * d)), max(products)
    if operator == "/" and c > 0:
        return min(quotients := [arithmetic("/", x, y) for x in (a, b) for y in (c, d)]), max(quotients)
    if operator == "%":
        most = max(-c, d) - 1
        return max(min(a, 0), -most), min(max(b, 0), most)
    if operator == "&" and max(a, c) >= 0:
        return 0, min(high for low, high in ((a, b), (c, d)) if low >= 0)
    if operator in ("|", "^") and min(a, c) >= 0:
        return 0, (1 << max(b, d).bit_length()) - 1
    if operator == ">>":
        return min(a, 0), max(b, 0)
    return ANY[0], ANY[-1]

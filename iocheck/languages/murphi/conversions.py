"""An operand as a value of another simple type."""

from __future__ import annotations

from collections.abc import Callable

from iocheck.core.building import combined, plus, sharing
from iocheck.core.expressions import FALSE, Constant, Expression, Within, conditional
from iocheck.core.shapes import Named, Range, Shape, Simple, Union
from iocheck.languages.murphi.compatibility import (
    INTEGER,
    Entry,
    are_alike,
    has_symmetry,
    is_number,
    type_text,
)
from iocheck.languages.murphi.frames import Frame
from iocheck.languages.murphi.scope import Operand
from iocheck.text.source import SourceError, Token

# From a value as the model would write it, to a message.
Complaint = Callable[[int | str], str]


def mismatch(at: Token, wanted: Shape | None, found: Shape | None) -> SourceError:
    return SourceError(at, f"expected {type_text(wanted)}, found {type_text(found)}")


def within(value: Expression, low: int, high: int, at: Token, complaint: Callable[[int], str]) -> Expression:
    if isinstance(value, Constant) and low <= value.value <= high:
        return value
    return Within(value, low, high, at, complaint)


def place_in(frame: Frame, operand: Operand, shape: Simple, at: Token, complaint: Complaint) -> Expression:
    """The place of a defined value among those of the shape."""
    return _converted(frame, operand.shape, operand.number, shape, at, complaint)


def code_in(frame: Frame, operand: Operand, shape: Simple, at: Token, complaint: Complaint) -> Expression:
    """What a cell of the shape gets. An undefined value stays so."""
    own = operand.shape
    if own is None:
        return FALSE
    if operand.code is None:
        return plus(place_in(frame, operand, shape, at, complaint), 1)
    if not isinstance(own, Entry) and frame.fits(own, shape, at):
        return operand.code

    def converted(code: Expression) -> Expression:
        number = plus(code, (own.low if isinstance(own, Range) else 0) - 1)
        return conditional(code, plus(_converted(frame, own, number, shape, at, complaint), 1), FALSE)

    return sharing(frame.routine, operand.code, converted)


def _converted(
    frame: Frame, own: Shape | None, number: Expression, shape: Simple, at: Token, complaint: Complaint
) -> Expression:
    if isinstance(shape, Range):
        if not (isinstance(own, Range) and is_number(own)):
            raise mismatch(at, INTEGER, own)
        is_inside = shape.low <= own.low and own.high <= shape.high
        return plus(number if is_inside else within(number, shape.low, shape.high, at, complaint), -shape.low)
    if not isinstance(own, Named | Union):
        raise mismatch(at, shape, own)
    if frame.fits(own, shape, at):
        return number
    starts = dict(shape.members)
    common = [(member, start) for member, start in own.members if member in starts]
    if not common:
        raise mismatch(at, shape, own)
    if isinstance(own, Named):
        return plus(number, starts[own])

    def moved(place: Expression) -> Expression:
        last, last_start = common[-1]
        checked = within(
            place, last_start, last_start + last.count - 1, at, lambda bad: complaint(own.value(bad))
        )
        result = plus(checked, starts[last] - last_start)
        for member, start in reversed(common[:-1]):
            result = conditional(is_among(place, member, start), plus(place, starts[member] - start), result)
        return result

    return sharing(frame.routine, number, moved)


def is_among(place: Expression, member: Named, start: int) -> Expression:
    """`place` is computed twice."""
    return combined(combined(place, ">=", start), "and", combined(place, "<", start + member.count))


def common_type(first: Operand, second: Operand, at: Token, may_be_apart: bool = False) -> Simple:
    """One that has the values of both simple operands. Unless they `may_be_apart`, those must have some in common."""
    one = first.shape
    other = second.shape
    if is_number(one) and is_number(other):
        return INTEGER
    if isinstance(one, Entry) and isinstance(other, Entry):
        return one
    if one is None and isinstance(other, Named | Union | Range):
        return other
    if other is None and isinstance(one, Named | Union | Range):
        return one
    if isinstance(one, Named) and isinstance(other, Named) and are_alike(one, other) and not may_be_apart:
        return one
    if isinstance(one, Named | Union) and isinstance(other, Named | Union):
        ones, others = ([member for member, _ in own.members] for own in (one, other))
        if set(others) <= set(ones):
            return one
        if set(ones) <= set(others):
            return other
        if may_be_apart or set(ones) & set(others):
            return Union(list(dict.fromkeys([*ones, *others])))
    raise mismatch(at, one, other)


def comparable(frame: Frame, operand: Operand, shape: Simple, at: Token) -> Expression:
    """A number that is the same for equal values of a common type. Only scalarsets and unions may be undefined."""
    if isinstance(shape, Range):
        if operand.shape is None:
            raise SourceError(
                at, "only a scalarset or a union can be compared with UNDEFINED; use 'isundefined'"
            )
        return operand.number
    if operand.shape is None and not has_symmetry(shape):
        raise SourceError(at, "only a scalarset or a union can be compared with UNDEFINED; use 'isundefined'")
    defined = operand if has_symmetry(operand.shape) else operand._replace(code=None)
    return code_in(frame, defined, shape, at, str)

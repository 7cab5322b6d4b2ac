"""Lowering a call. As in CMurphi, a variable of the parameter's very type is passed by reference, with or without `var`."""

from __future__ import annotations

from collections.abc import Sequence

from iocheck.core.building import plus
from iocheck.core.expressions import FALSE, Expression, Invoke, Stored
from iocheck.core.shapes import Range, Simple
from iocheck.languages.murphi import syntax
from iocheck.languages.murphi.compatibility import type_text
from iocheck.languages.murphi.conversions import code_in, mismatch, within
from iocheck.languages.murphi.effects import Kind, Path, Root
from iocheck.languages.murphi.frames import Frame
from iocheck.languages.murphi.scope import Callee, Formal, Operand
from iocheck.text import limits
from iocheck.text.source import SourceError, Token


def lowered_call(
    frame: Frame, callee: Callee, written: syntax.Call, operands: Sequence[Operand]
) -> Expression:
    name = written.at
    count = len(callee.formals)
    if len(operands) != count:
        raise SourceError(
            name, f"'{name.text}' takes {count} argument{'' if count == 1 else 's'}, not {len(operands)}"
        )
    arguments = []
    paths: dict[Root, Path] = {}
    indices: dict[Root, Root] = {}
    for formal, operand, own in zip(callee.formals, operands, written.arguments, strict=True):
        if operand.root:
            indices[formal.root] = operand.root
        if operand.place and _is_passed_itself(frame, formal, operand, own.at):
            arguments.append(operand.place.address)
            if operand.place.path:
                paths[formal.root] = operand.place.path
            frame.shared.edits_bags |= formal.is_reference and operand.place.is_in_bag
            if callee.effects is None:
                frame.access(Kind.WRITE if formal.is_reference else Kind.READ, operand.place, formal.shape)
        else:
            arguments.append(_copy_for(frame, formal, operand, own.at, name))
    if callee.result and not isinstance(callee.result, Simple):
        arguments.append(frame.cells(callee.result.size, name))
    if callee.effects is None:
        assert frame.depth is not None
        frame.effects.is_opaque = True
        too_deep = f"'{name.text}' calls itself more deeply than the limit of {limits.RECURSION:,} levels"
        arguments.append(within(plus(frame.depth, 1), 0, limits.RECURSION - 1, name, lambda _: too_deep))
    else:
        effects = callee.effects.seen_by_caller(paths, {} if callee.is_recursive else indices)
        hazards = list(effects.hazards)
        effects.hazards.clear()
        frame.effects.include(effects)
        frame.weigh(hazards)
        arguments += [FALSE] if callee.is_recursive else []
    frame.shared.memory.is_deep = True
    return Invoke(callee.routine, arguments)


def _is_passed_itself(frame: Frame, formal: Formal, operand: Operand, at: Token) -> bool:
    assert operand.place and operand.shape
    if formal.is_reference and not operand.place.is_writable:
        raise SourceError(at, f"'{formal.root.name}' is a 'var' parameter, and this cannot be changed")
    if isinstance(formal.shape, Simple) and not formal.is_reference:
        return operand.shape is formal.shape
    if not frame.fits(operand.shape, formal.shape, at):
        raise mismatch(at, formal.shape, operand.shape)
    return True


def _copy_for(frame: Frame, formal: Formal, operand: Operand, at: Token, routine: Token) -> Expression:
    shape = formal.shape
    if formal.is_reference:
        raise SourceError(at, f"'{formal.root.name}' is a 'var' parameter, so it needs a variable")
    if operand.shape is None:
        # Nothing ever writes to these.
        return frame.cells(shape.size, at)
    if not isinstance(shape, Simple):
        raise mismatch(at, shape, operand.shape)
    if operand.place:
        frame.access(Kind.READ, operand.place, operand.shape)

    def complaint(value: int | str) -> str:
        return f"{value} is not in {type_text(shape)}, the type of the parameter '{formal.root.name}' of '{routine.text}'"

    # A number passes to another range only if it is defined.
    given = operand._replace(code=None) if isinstance(shape, Range) else operand
    return Stored(frame.cells(1, at), code_in(frame, given, shape, at, complaint))

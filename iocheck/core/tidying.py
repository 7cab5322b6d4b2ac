"""The routine that puts the entries of each bag in order, so that equal bags have equal cells."""

from __future__ import annotations

from iocheck.core.building import combined, plus, times
from iocheck.core.expressions import Argument, Constant, Expression, Invoke, Load, Unary
from iocheck.core.routines import Memory, Routine
from iocheck.core.shapes import Array, Bag, Record, Shape, has_bag
from iocheck.core.statements import Compute, Fill, For, If, Let, Put, Return, Statement, While


def tidying_routine(memory: Memory, clears_vacant: bool) -> Routine | None:
    """It takes the address of a state. With `clears_vacant`, an entry may have been written after it was vacated."""
    if not has_bag(memory.state):
        return None
    sort = _sorting_routine(memory)
    routine = Routine(memory, 1)

    def tidied(shape: Shape, address: Expression) -> list[Statement]:
        if not has_bag(shape):
            return []
        if isinstance(shape, Record):
            return [
                own for inner, offset in shape.fields.values() for own in tidied(inner, plus(address, offset))
            ]
        number = routine.new_register()
        if isinstance(shape, Array):
            element = plus(address, times(Argument(number), shape.element.size))
            return [For(number, Constant(shape.index.count), tidied(shape.element, element))]
        assert isinstance(shape, Bag)
        entry = plus(address, times(Argument(number), shape.stride))
        each = tidied(shape.element, plus(entry, 1))
        if clears_vacant:
            each.append(If([(Unary("not", Load(entry)), [Fill(entry, shape.stride, 0)])]))
        sorting = Compute(Invoke(sort, [address, Constant(shape.capacity), Constant(shape.stride)]))
        return [For(number, Constant(shape.capacity), each), sorting] if each else [sorting]

    routine.body = tidied(memory.state, Argument(0))
    return routine


def _sorting_routine(memory: Memory) -> Routine:
    """Insertion, since a step leaves a bag nearly in order. It takes the address, the capacity and the stride."""
    exchange = _exchanging_routine(memory)
    routine = Routine(memory, 3)
    address, capacity, stride = map(Argument, range(3))
    number = routine.new_register()
    entry = routine.new_register()
    before = combined(Argument(entry), "-", stride)
    rises = combined(combined(Argument(entry), ">", address), "and", Invoke(exchange, [before, stride]))
    insertion: list[Statement] = [
        Let(entry, plus(address, combined(plus(Argument(number), 1), "*", stride))),
        If([(Load(Argument(entry)), [While(rises, [Let(entry, before)])])]),
    ]
    routine.body = [For(number, plus(capacity, -1), insertion)]
    return routine


def _exchanging_routine(memory: Memory) -> Routine:
    """It exchanges an entry with the next if that is greater, and returns whether it did."""
    routine = Routine(memory, 2)
    entry, stride = map(Argument, range(2))
    compared, moved, kept = (routine.new_register() for _ in range(3))

    def pair(register: int) -> tuple[Expression, Expression]:
        own = plus(entry, Argument(register))
        return own, plus(own, stride)

    first, second = pair(moved)
    swap: list[Statement] = [Let(kept, Load(first)), Put(first, Load(second)), Put(second, Argument(kept))]
    left, right = map(Load, pair(compared))
    decision = If(
        [
            (combined(left, ">", right), [Return(Constant(0))]),
            (combined(left, "<", right), [For(moved, stride, swap), Return(Constant(1))]),
        ]
    )
    routine.body = [For(compared, stride, [decision])]
    return routine

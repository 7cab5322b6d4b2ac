"""The routines that `canonical_kernels` needs for one shape of state.

Each value that a renamed cell or index may have is an *item*, and tables in the memory have a cell for each item.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection
from functools import cache
from typing import NamedTuple

from iocheck.core.building import combined, plus, sharing, times
from iocheck.core.expressions import (
    FALSE,
    TRUE,
    Argument,
    Constant,
    Element,
    Expression,
    Fold,
    Invoke,
    Load,
    conditional,
    joined,
)
from iocheck.core.routines import PADDING, Memory, Routine
from iocheck.core.shapes import Array, Bag, Named, Record, Shape, Simple, Union, scalarsets_in, shapes_in
from iocheck.core.statements import Compute, Copy, Fill, For, If, Let, Put, Return, Statement
from iocheck.core.variables import INT32, Variable


class Tables(NamedTuple):
    """Their addresses. A renaming adds an item's `shifts` to its code, and writes the state to `renamed`."""

    colours: int
    gains: int
    mentions: int
    shifts: int
    renamed: int


class Renaming:
    """`weigh` adds to the gains a hash of all that the state says of each item, and counts the cells that hold it.

    That hash depends on other items only through their colours. `are_twins` is given two items of one scalarset, and
    says whether all elements that they index are equal. `rename` writes the renamed state, with its bags in order.
    """

    def __init__(self, memory: Memory, scalarsets: Collection[Named], tidy: Routine | None) -> None:
        self._scalarsets = scalarsets
        self._is_moved = cache(self._has_scalarset)
        self._factors = (INT32.wrap(0x9E3779B1 * (2 * n * n + 2 * n + 1)) for n in itertools.count(1))
        self._factor = cache(lambda *_: next(self._factors))
        self._item_table = cache(self._new_item_table)
        # Each scalarset begins with an item for its undefined value.
        starts = itertools.accumulate((1 + own.count for own in scalarsets), initial=0)
        self._starts = dict(zip(scalarsets, starts, strict=False))
        self.item_count = sum(1 + own.count for own in scalarsets)
        self._count_fixed_items(memory.state)
        # The code is compiled later, so these cells are its own, and no part of the system's memory.
        addresses = itertools.accumulate([self.item_count] * 4, initial=memory.size)
        self.tables = Tables(*addresses)
        self.memory_size = self.tables.renamed + memory.state.size + PADDING
        self.weigh = self._routine = Routine(memory)
        self.weigh.body = self._credit(memory.state, Constant(0), Constant(1), None)
        self.are_twins = self._routine = Routine(memory, 2)
        self.are_twins.body = [self._twins_in(scalarset, memory.state) for scalarset in scalarsets]
        self.rename = self._routine = Routine(memory)
        self.rename.body = self._renamed(memory.state, Constant(0), Constant(self.tables.renamed))
        if tidy:
            self.rename.body.append(Compute(Invoke(tidy, [Constant(self.tables.renamed)])))

    def item(self, scalarset: Named, place: int) -> int:
        return self._starts[scalarset] + 1 + place

    def _has_scalarset(self, shape: Shape) -> bool:
        return any(own in self._scalarsets for own in scalarsets_in(shape))

    def _count_fixed_items(self, state: Shape) -> None:
        """The other members of unions need items too."""
        for shape in shapes_in(state):
            for member, _ in shape.members if isinstance(shape, Union) and self._is_moved(shape) else ():
                if member not in self._starts:
                    self._starts[member] = self.item_count
                    self.item_count += 1 + member.count

    def _new_item_table(self, shape: Simple) -> Variable:
        items = (self.item(member, place) for member, _ in shape.members for place in range(member.count))
        return Variable("items", INT32, (0, *items), is_array=True, is_constant=True)

    def _item_of(self, shape: Simple, code: Expression) -> Expression:
        if isinstance(shape, Named):
            return plus(code, self._starts[shape])
        return Element(self._item_table(shape), code)

    def _colour(self, item: Expression) -> Expression:
        return Load(plus(item, self.tables.colours))

    def _add(self, table: int, item: Expression, amount: Expression) -> Statement:
        return Put(plus(item, table), combined(Load(plus(item, table)), "+", amount))

    def _mixed(self, value: Expression) -> Expression:
        def stirred(own: Expression) -> Expression:
            return times(combined(own, "^", combined(own, ">>", 15)), self._factor("second"))

        return sharing(self._routine, times(value, self._factor("first")), stirred)

    def _let(self, body: list[Statement], value: Expression) -> Expression:
        register = self._routine.new_register()
        body.append(Let(register, value))
        return Argument(register)

    def _position(self, index: Simple, place: Expression) -> Expression:
        """What no renaming changes of an index."""
        return self._colour(self._item_of(index, plus(place, 1))) if self._is_moved(index) else place

    def _digest(self, shape: Shape, address: Expression, owner: Expression | None) -> Expression:
        """A hash that no renaming changes. `owner` is the item of the nearest index that is one."""
        if isinstance(shape, Record):
            fields = (
                times(self._digest(own, plus(address, offset), owner), self._factor(shape, offset))
                for own, offset in shape.fields.values()
            )
            return joined("+", fields)
        if isinstance(shape, Array | Bag):
            register = self._routine.new_register()
            if isinstance(shape, Bag):
                entry = plus(address, times(Argument(register), shape.stride))
                term = self._mixed(plus(self._digest(shape.element, plus(entry, 1), owner), 1))
                return Fold("+", register, Constant(shape.capacity), conditional(Load(entry), term, FALSE))
            element = plus(address, times(Argument(register), shape.element.size))
            position = times(self._position(shape.index, Argument(register)), self._factor(shape))
            term = self._mixed(plus(self._digest(shape.element, element, owner), position))
            return Fold("+", register, Constant(shape.index.count), term)
        if not self._is_moved(shape):
            return Load(address)

        def of_item(item: Expression) -> Expression:
            is_own = FALSE if owner is None else combined(item, "==", owner)
            return plus(self._colour(item), times(is_own, self._factor("own")))

        return sharing(self._routine, self._item_of(shape, Load(address)), of_item)

    def _credit(
        self, shape: Shape, address: Expression, context: Expression, owner: Expression | None
    ) -> list[Statement]:
        """`context` is a hash of where the data lies, and of what surrounds it."""
        body: list[Statement] = []
        if not self._is_moved(shape):
            return body
        if isinstance(shape, Record):
            for own, offset in shape.fields.values():
                body += self._credit(
                    own, plus(address, offset), times(context, self._factor(shape, offset, "in")), owner
                )
            return body
        if not isinstance(shape, Array | Bag):
            item = self._let(body, self._item_of(shape, Load(address)))
            return [
                *body,
                self._add(self.tables.gains, item, context),
                self._add(self.tables.mentions, item, TRUE),
            ]
        register = self._routine.new_register()
        place = Argument(register)
        if isinstance(shape, Bag):
            entry = plus(address, times(place, shape.stride))
            inner = self._let(
                body, self._mixed(plus(context, self._digest(shape.element, plus(entry, 1), owner)))
            )
            body += self._credit(shape.element, plus(entry, 1), inner, owner)
            return [For(register, Constant(shape.capacity), [If([(Load(entry), body)])])]
        element = plus(address, times(place, shape.element.size))
        if self._is_moved(shape.index):
            owner = self._let(body, self._item_of(shape.index, plus(place, 1)))
            context = self._let(body, self._mixed(plus(context, self._digest(shape.element, element, owner))))
            body.append(self._add(self.tables.gains, owner, context))
        if self._is_moved(shape.element):
            inner = self._let(body, self._mixed(plus(context, self._position(shape.index, place))))
            body += self._credit(shape.element, element, inner, owner)
        return [For(register, Constant(shape.index.count), body)]

    def _twins_in(self, scalarset: Named, state: Shape) -> Statement:
        first, second = (plus(Argument(number), -self.item(scalarset, 0)) for number in range(2))
        is_its_own = combined(combined(first, ">=", 0), "and", combined(first, "<", scalarset.count))
        return If([(is_its_own, [Return(self._are_equal(state, Constant(0), scalarset, (first, second)))])])

    def _are_equal(
        self, shape: Shape, address: Expression, scalarset: Named, places: tuple[Expression, Expression]
    ) -> Expression:
        if not any(
            isinstance(own, Array) and scalarset in scalarsets_in(own.index) for own in shapes_in(shape)
        ):
            return TRUE
        if isinstance(shape, Record):
            fields = (
                self._are_equal(own, plus(address, at), scalarset, places)
                for own, at in shape.fields.values()
            )
            return joined("and", (own for own in fields if own is not TRUE))
        register = self._routine.new_register()
        if isinstance(shape, Bag):
            element = plus(address, plus(times(Argument(register), shape.stride), 1))
            term = self._are_equal(shape.element, element, scalarset, places)
            return Fold("and", register, Constant(shape.capacity), term)
        assert isinstance(shape, Array)
        size = shape.element.size
        tests: list[Expression] = []
        if (start := dict(shape.index.members).get(scalarset)) is not None:
            left, right = (
                Load(plus(plus(address, times(plus(own, start), size)), Argument(register))) for own in places
            )
            # A sum has no branch to mispredict.
            tests.append(combined(Fold("+", register, Constant(size), combined(left, "!=", right)), "==", 0))
        inner = self._are_equal(
            shape.element, plus(address, times(Argument(register), size)), scalarset, places
        )
        if inner is not TRUE:
            tests.append(Fold("and", register, Constant(shape.index.count), inner))
        return joined("and", tests)

    def _renamed(self, shape: Shape, source: Expression, target: Expression) -> list[Statement]:
        if not self._is_moved(shape):
            return [Copy(target, source, shape.size)]
        if isinstance(shape, Record):
            fields = shape.fields.values()
            return [
                own
                for inner, at in fields
                for own in self._renamed(inner, plus(source, at), plus(target, at))
            ]
        body: list[Statement] = []
        if not isinstance(shape, Array | Bag):
            code = self._let(body, Load(source))
            return [*body, Put(target, plus(code, self._shift(shape, code)))]
        register = self._routine.new_register()
        place: Expression = Argument(register)
        if isinstance(shape, Bag):
            old, new = (plus(own, times(place, shape.stride)) for own in (source, target))
            body = [Put(new, TRUE), *self._renamed(shape.element, plus(old, 1), plus(new, 1))]
            return [
                For(
                    register,
                    Constant(shape.capacity),
                    [If([(Load(old), body)], [Fill(new, shape.stride, 0)])],
                )
            ]
        moved = place
        if self._is_moved(shape.index):
            moved = self._let(body, plus(place, self._shift(shape.index, plus(place, 1))))
        size = shape.element.size
        body += self._renamed(
            shape.element, plus(source, times(place, size)), plus(target, times(moved, size))
        )
        return [For(register, Constant(shape.index.count), body)]

    def _shift(self, shape: Simple, code: Expression) -> Expression:
        return Load(plus(self._item_of(shape, code), self.tables.shifts))

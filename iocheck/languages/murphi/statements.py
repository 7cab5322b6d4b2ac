"""Lowering statements and local declarations."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from iocheck.core.building import combined, plus, times
from iocheck.core.expressions import FALSE, TRUE, Argument, Constant, Expression, Failure, Load, Unary
from iocheck.core.rulesets import Cover
from iocheck.core.shapes import Array, Bag, Named, Range, Record, Shape, Simple, Union, has_bag, parts_of
from iocheck.core.statements import (
    Check,
    Compute,
    Copy,
    Drop,
    Fill,
    For,
    If,
    Let,
    Note,
    Put,
    Return,
    Statement,
    Switch,
    Tally,
    While,
)
from iocheck.core.system import Site
from iocheck.languages.murphi import syntax
from iocheck.languages.murphi.compatibility import Entry, has_symmetry, type_text
from iocheck.languages.murphi.conversions import code_in, mismatch, place_in, within
from iocheck.languages.murphi.effects import Home, Kind, Path, Root
from iocheck.languages.murphi.frames import Frame
from iocheck.languages.murphi.scope import Operand, Place
from iocheck.languages.murphi.values import Values, variable_at
from iocheck.text.source import SourceError, Token, printable

LOOP_LIMIT = "LOOP_LIMIT"


class Printed(NamedTuple):
    """The subject of a `Note` for a `put` of a value. That has its address if it `is_variable`, and else its number."""

    shape: Shape
    is_variable: bool


class Result(NamedTuple):
    """Of the function that is being lowered. One that is not simple goes to `address`."""

    name: str
    shape: Shape
    address: Expression


def title_of(kind: str, name: str | None, at: Token) -> str:
    return f"{kind} of line {at.line}" if name is None else printable(f'{kind} "{name}"')


class Statements:
    def __init__(self, frame: Frame, result: Result | None = None) -> None:
        self.frame = frame
        self.values = Values(frame)
        self._result = result

    def body(self, written: syntax.Body) -> list[Statement]:
        with self.frame.inner_scope():
            undefining = [own for declaration in written.declarations for own in self._declared(declaration)]
            return [*undefining, *self._block(written.statements)]

    def declare(self, declaration: syntax.Constants | syntax.Types) -> None:
        meaning: Operand | Shape
        if isinstance(declaration, syntax.Constants):
            meaning = self.values.constant(declaration.value)
        else:
            meaning = self.values.types.shape(declaration.type, declaration.names[0].text)
        for name in declaration.names:
            self.frame.scope.declare(name, meaning)

    def _declared(self, declaration: syntax.Declaration) -> Iterable[Statement]:
        if not isinstance(declaration, syntax.Variables):
            self.declare(declaration)
            return
        shape = self.values.types.shape(declaration.type)
        for name in declaration.names:
            place = Place(
                self.frame.cells(shape.size, name), Path(Root(name.text, Home.LOCAL)), is_writable=True
            )
            self.frame.scope.declare(name, variable_at(shape, place, name, name.text))
            yield Fill(place.address, shape.size, 0)

    def alias(self, written: syntax.Alias) -> list[Statement]:
        """Declare it, for what it stands for at this moment."""
        operand = self.values.unread(written.value)
        fixing: list[Statement] = []
        if operand.place and operand.shape:
            place = operand.place._replace(address=self._kept(operand.place.address, fixing))
            operand = variable_at(operand.shape, place, written.name, written.name.text, operand.root)
        elif operand.code is not None and operand.shape:
            place = Place(self.frame.cells(1, written.name), None, is_writable=False)
            fixing.append(Put(place.address, operand.code))
            operand = variable_at(operand.shape, place, written.name, written.name.text)
        else:
            operand = operand._replace(number=self._kept(operand.number, fixing))
        self.frame.scope.declare(written.name, operand)
        return fixing

    def cover(self, written: syntax.Property) -> Statement:
        shared = self.frame.shared
        at = written.span.first
        name = title_of("cover", written.name, at)
        self.frame.effects.covers = True
        shared.covers.append(Cover(name, at, len(shared.sites)))
        shared.sites.append(Site("cover", name, name, written.span.ends, name))
        return If([(self.values.truth(written.condition), [Tally(shared.covers[-1].site)])])

    def _kept(self, value: Expression, statements: list[Statement]) -> Expression:
        if isinstance(value, Constant):
            return value
        register = self.frame.routine.new_register()
        statements.append(Let(register, value))
        return Argument(register)

    def _block(self, written: Sequence[syntax.Statement]) -> list[Statement]:
        return [own for statement in written for own in self._statement(statement)]

    def _statement(self, written: syntax.Statement) -> list[Statement]:
        values = self.values
        if isinstance(written, syntax.Assignment):
            return [self._assignment(written)]
        if isinstance(written, syntax.Call):
            return [Compute(values.call(written)[1])]
        if isinstance(written, syntax.If):
            branches = [(values.truth(condition), self._block(body)) for condition, body in written.branches]
            return [If(branches, self._block(written.otherwise))]
        if isinstance(written, syntax.Switch):
            return self._switch(written)
        if isinstance(written, syntax.For):
            return self._for(written)
        if isinstance(written, syntax.While):
            return self._while(written)
        if isinstance(written, syntax.Aliased):
            with self.frame.inner_scope():
                return [
                    *(own for alias in written.aliases for own in self.alias(alias)),
                    *self._block(written.body),
                ]
        if isinstance(written, syntax.Reset):
            return self._reset(written)
        if isinstance(written, syntax.Error):
            return [Compute(Failure(printable(f'error "{written.text}"'), written.at))]
        if isinstance(written, syntax.Put):
            return [self._put(written.shown)]
        if isinstance(written, syntax.Return):
            return self._return(written)
        if isinstance(written, syntax.Property):
            return [self._property(written)]
        if isinstance(written, syntax.Add):
            return self._add(written)
        return self._remove(written)

    def _stored(self, shape: Shape, address: Expression, operand: Operand, at: Token, what: str) -> Statement:
        """`what` names the place."""
        if isinstance(shape, Simple):

            def complaint(value: int | str) -> str:
                return f"{value} is not in {type_text(shape)}, the type of {what}"

            return Put(address, code_in(self.frame, operand, shape, at, complaint))
        if operand.shape is None:
            return Fill(address, shape.size, 0)
        if operand.place is None or not self.frame.fits(operand.shape, shape, at):
            raise mismatch(at, shape, operand.shape)
        return Copy(address, operand.place.address, shape.size)

    def _assignment(self, written: syntax.Assignment) -> Statement:
        frame = self.frame
        shape, place = self.values.variable(written.target, is_changed=True)
        kind = _counting(written)
        with frame.watching() as effects:
            operand = self.values.operand(written.value)
            if kind:
                # What it reads of the counter does not depend on the order of such statements.
                effects.accesses.clear()
        # CMurphi copies an undefined number or enumeration only from a plain variable, and Rumur never.
        is_part = isinstance(written.value, syntax.Designator) and bool(written.value.selectors)
        if is_part and not has_symmetry(operand.shape):
            operand = operand._replace(code=None)
        store = self._stored(shape, place.address, operand, written.value.at, f"'{written.target.span.text}'")
        if kind:
            frame.access(kind, place, shape)
        elif isinstance(store, Put) and isinstance(store.value, Constant):
            frame.access(Kind.SET, place, shape, store.value.value)
        else:
            frame.access(Kind.WRITE, place, shape)
        return store

    def _switch(self, written: syntax.Switch) -> list[Statement]:
        selector = self.values.operand(written.selector)
        shape = selector.shape
        if not isinstance(shape, Simple) or isinstance(shape, Entry):
            raise SourceError(written.selector.at, f"'switch' takes a simple value, not {type_text(shape)}")
        statements: list[Statement] = []
        selector = Operand(shape, self._kept(selector.number, statements))
        arms = [
            ([(own.at, self.values.operand(own)) for own in labels], self._block(body))
            for labels, body in written.cases
        ]
        otherwise = self._block(written.otherwise)
        numbers = [[self._case_number(shape, label, at) for at, label in labels] for labels, _ in arms]
        if all(isinstance(number, Constant) for own in numbers for number in own):
            cases: dict[int, Sequence[Statement]] = {}
            for own, (_, body) in zip(numbers, arms, strict=True):
                cases = {number.value: body for number in own if isinstance(number, Constant)} | cases
            return [*statements, Switch(selector.number, cases, otherwise)]
        branches = []
        for labels, body in arms:
            condition: Expression = FALSE
            for at, label in labels:
                condition = combined(condition, "or", self.values.equality(selector, "==", label, at))
            branches.append((condition, body))
        return [*statements, If(branches, otherwise)]

    def _case_number(self, shape: Simple, label: Operand, at: Token) -> Expression:
        if not isinstance(shape, Range):
            return place_in(self.frame, label, shape, at, str)
        if not isinstance(label.shape, Range):
            raise mismatch(at, shape, label.shape)
        return label.number

    def _for(self, written: syntax.For) -> list[Statement]:
        frame = self.frame
        with frame.inner_scope():
            domain = self.values.domain(written.quantifier)
            with frame.watching() as effects:
                body = self._block(written.body)
                if domain.scalarsets:
                    effects.note_unordered_insertions()
        root = domain.variable.root
        if domain.scalarsets and root and not effects.commutes_over(root):
            for scalarset, _ in domain.scalarsets:
                frame.doubt(
                    scalarset, written.at, "what this loop does may depend on the order of its rounds"
                )
        return [*(Let(*bound) for bound in domain.bounds), For(domain.register, domain.rounds, body)]

    def _while(self, written: syntax.While) -> list[Statement]:
        most = self.frame.shared.loop_rounds
        rounds = self.frame.routine.new_register()
        with self.frame.watching() as effects:
            condition = self.values.truth(written.condition)
        read = (access.path.root.name for access in effects.accesses)
        about = ", ".join(f"'{name}'" for name in dict.fromkeys(read))
        endless = f"this loop{about and f' on {about}'} does not end within {most:,} rounds; -D {LOOP_LIMIT}=N allows more"
        counting = Let(rounds, within(plus(Argument(rounds), 1), 0, most, written.at, lambda _: endless))
        return [Let(rounds, FALSE), While(condition, [counting, *self._block(written.body)])]

    def _reset(self, written: syntax.Reset) -> list[Statement]:
        shape, place = self.values.variable(written.target, is_changed=True)
        code = int(written.at.kind == "clear")
        self.frame.access(Kind.SET, place, shape, code)
        if not code:
            return [Fill(place.address, shape.size, 0)]
        shapes = (part.shape for part in parts_of(shape, opens_bags=False))
        firsts = (own.members[0][0] for own in shapes if isinstance(own, Named | Union))
        for first in dict.fromkeys(firsts):
            self.frame.doubt(
                first, written.at, "'clear' stores the first value of a scalarset", is_certain=True
            )
        statements: list[Statement] = []
        address = self._kept(place.address, statements)
        return [*statements, Fill(address, shape.size, 1), *self._emptying(shape, address)]

    def _emptying(self, shape: Shape, address: Expression) -> list[Statement]:
        """Of the multisets in it."""
        if isinstance(shape, Bag):
            return [Fill(address, shape.size, 0)]
        if isinstance(shape, Record):
            return [
                own
                for inner, offset in shape.fields.values()
                for own in self._emptying(inner, plus(address, offset))
            ]
        if not (isinstance(shape, Array) and has_bag(shape)):
            return []
        number = self.frame.routine.new_register()
        element = plus(address, times(Argument(number), shape.element.size))
        return [For(number, Constant(shape.index.count), self._emptying(shape.element, element))]

    def _put(self, shown: syntax.Expression | str) -> Statement:
        if isinstance(shown, str):
            return Note(shown, [])
        operand = self.values.unread(shown)
        if operand.shape is None:
            return Note("undefined", [])
        value = operand.place.address if operand.place else operand.number
        return Note(Printed(operand.shape, operand.place is not None), [value])

    def _return(self, written: syntax.Return) -> list[Statement]:
        self.frame.effects.leaves = True
        result = self._result
        if result is None or written.value is None:
            if result or written.value:
                what = "a function must return a value" if result else "only a function can return a value"
                raise SourceError(written.at, what)
            return [Return(FALSE)]
        operand = self.values.operand(written.value)
        if isinstance(result.shape, Simple) and operand.shape and not has_symmetry(result.shape):
            operand = operand._replace(code=None)
        elif isinstance(result.shape, Simple) and not has_symmetry(result.shape):
            return [Compute(Failure(f"'{result.name}' returns an undefined value", written.at))]
        store = self._stored(
            result.shape, result.address, operand, written.value.at, f"the result of '{result.name}'"
        )
        return [Return(store.value)] if isinstance(store, Put) else [store, Return(result.address)]

    def _property(self, written: syntax.Property) -> Statement:
        if written.kind == "cover":
            return self.cover(written)
        condition = self.values.truth(written.condition)
        if written.kind != "assume":
            return Check(condition, written.span.first, written.name or "")
        self.frame.effects.drops = written.span.first
        return If([(Unary("not", condition), [Drop()])])

    def _add(self, written: syntax.Add) -> list[Statement]:
        element = self.values.operand(written.element)
        bag, place = self.values.multiset(written.multiset, is_changed=True)
        self.frame.access(Kind.INSERT, place, bag)
        name = f"'{written.multiset.span.text}'"
        number, address = (self.frame.routine.new_register() for _ in range(2))
        entry = plus(Argument(address), times(Argument(number), bag.stride))
        statements: list[Statement] = []
        store = self._stored(
            bag.element, plus(entry, 1), element, written.element.at, f"the elements of {name}"
        )
        # Computing the element may change the multiset, so it comes before the search for a vacant entry.
        if isinstance(store, Put):
            store = store._replace(value=self._kept(store.value, statements))
        elif isinstance(store, Copy):
            store = store._replace(source=self._kept(store.source, statements))
        full = f"the multiset {name} is full: it has room for {bag.capacity:,}"
        following = within(plus(Argument(number), 1), 0, bag.capacity - 1, written.at, lambda _: full)
        return [
            *statements,
            Let(address, place.address),
            Let(number, FALSE),
            While(Load(entry), [Let(number, following)]),
            store,
            Put(entry, TRUE),
        ]

    def _remove(self, written: syntax.Remove | syntax.RemoveMatching) -> list[Statement]:
        values = self.values
        multiset = written.multiset if isinstance(written, syntax.Remove) else written.matching.multiset
        bag, place = values.multiset(multiset, is_changed=True)
        statements: list[Statement]
        if isinstance(written, syntax.Remove):
            number = values.entry(values.operand(written.entry), bag, place, written.entry.at)
            statements = [Fill(plus(place.address, times(number, bag.stride)), bag.stride, 0)]
        else:
            first, entry = (self.frame.routine.new_register() for _ in range(2))
            vacating = Fill(plus(Argument(first), times(Argument(entry), bag.stride)), bag.stride, 0)
            removal = If([(values.matches(written.matching, bag, place, first, entry), [vacating])])
            statements = [Let(first, place.address), For(entry, Constant(bag.capacity), [removal])]
        self.frame.access(Kind.WRITE, place, bag)
        return statements


def _counting(written: syntax.Assignment) -> Kind | None:
    """For `x := x + 1` and the like."""
    value = written.value
    if not (isinstance(value, syntax.Chain) and len(value.rest) == 1):
        return None
    _, operator, amount = value.rest[0]
    own, target = (re.sub(r"\s", "", own.span.text) for own in (value.first, written.target))
    # A call in an index is made twice, and may have effects.
    if own != target or "(" in target or not isinstance(amount, syntax.Number):
        return None
    return {"+": Kind.RAISE, "-": Kind.LOWER}.get(operator)

"""Lowering expressions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from iocheck.core.building import combined, negated, plus, sharing, times
from iocheck.core.expressions import (
    FALSE,
    TRUE,
    Argument,
    Bind,
    Constant,
    Defined,
    Expression,
    Fold,
    Load,
    conditional,
)
from iocheck.core.shapes import BOOLEAN, Array, Bag, Named, Range, Record, Shape, Simple, Union, has_bag
from iocheck.core.variables import INT32
from iocheck.errors import suggestion
from iocheck.languages.murphi import syntax
from iocheck.languages.murphi.calls import lowered_call
from iocheck.languages.murphi.compatibility import INTEGER, Entry, has_symmetry, is_number, type_text
from iocheck.languages.murphi.conversions import (
    code_in,
    common_type,
    comparable,
    is_among,
    mismatch,
    place_in,
    within,
)
from iocheck.languages.murphi.effects import Access, Computed, Hazard, Home, Kind, Path, Root, Step
from iocheck.languages.murphi.frames import Frame
from iocheck.languages.murphi.scope import Callee, Operand, Place
from iocheck.languages.murphi.types import Types
from iocheck.text import limits
from iocheck.text.source import SourceError, Token

_LOGICAL = {"&": "and", "&&": "and", "|": "or", "||": "or", "->": "imply", "^": "!=", "<->": "=="}
_EQUALITIES = {"=": "==", "!=": "!="}
_ORDERINGS = ("<", "<=", ">", ">=")


class Domain(NamedTuple):
    """The variable of a quantifier, as a register runs up to `rounds`. Before that, the `bounds` get their values."""

    variable: Operand
    register: int
    rounds: Expression
    bounds: Sequence[tuple[int, Expression]] = ()

    @property
    def scalarsets(self) -> list[tuple[Named, int]]:
        shape = self.variable.shape
        return (
            [own for own in shape.members if own[0].is_scalarset] if isinstance(shape, Named | Union) else []
        )


def variable_at(shape: Shape, place: Place, at: Token, text: str, root: Root | None = None) -> Operand:
    if not isinstance(shape, Simple):
        return Operand(shape, FALSE, None, place)
    least = shape.low if isinstance(shape, Range) else 0
    return Operand(shape, plus(Defined(place.address, at, text), least - 1), Load(place.address), place, root)


def running_through(shape: Simple, name: Token, place: Expression) -> Operand:
    """The variable of a quantifier."""
    return Operand(
        shape, plus(place, shape.low if isinstance(shape, Range) else 0), root=Root(name.text, Home.LOCAL)
    )


class Values:
    def __init__(self, frame: Frame) -> None:
        self.frame = frame

    @property
    def types(self) -> Types:
        return Types(self.frame.scope, self.constant_number)

    def constant(self, written: syntax.Expression) -> Operand:
        operand = self.operand(written)
        if operand.constant is None or operand.shape is None:
            raise SourceError(written.at, "expected a constant, and this has no value before the search")
        return operand

    def constant_number(self, written: syntax.Expression) -> int:
        operand = self.constant(written)
        if not is_number(operand.shape) or operand.constant is None:
            raise mismatch(written.at, INTEGER, operand.shape)
        return operand.constant

    def number(self, written: syntax.Expression) -> Expression:
        return _number(self.operand(written), written.at)

    def truth(self, written: syntax.Expression) -> Expression:
        return _truth(self.operand(written), written.at)

    def variable(self, written: syntax.Expression, is_changed: bool) -> tuple[Shape, Place]:
        """The caller notes how it is accessed."""
        operand = self.unread(written)
        if operand.place is None or operand.shape is None or (is_changed and not operand.place.is_writable):
            why = (
                "is a parameter without 'var', so it cannot be changed"
                if operand.place
                else "is not a variable"
            )
            raise SourceError(written.at, f"'{written.span.text[:60]}' {why}")
        return operand.shape, operand.place

    def multiset(self, written: syntax.Expression, is_changed: bool) -> tuple[Bag, Place]:
        shape, place = self.variable(written, is_changed)
        if not isinstance(shape, Bag):
            raise SourceError(written.at, f"expected a multiset, found {type_text(shape)}")
        return shape, place

    def operand(self, written: syntax.Expression) -> Operand:
        operand = self.unread(written)
        if operand.place and operand.shape:
            self.frame.access(Kind.READ, operand.place, operand.shape)
        return operand

    def unread(self, written: syntax.Expression) -> Operand:
        """If it is a variable, that does not count as read."""
        self.frame.shared.work += 1
        if self.frame.shared.work > limits.TOKENS:
            raise SourceError(written.at, f"the model has more than the limit of {limits.TOKENS:,} operands")
        if isinstance(written, syntax.Designator):
            return self._designator(written)
        if isinstance(written, syntax.Chain):
            result = self.operand(written.first)
            for operation in written.rest:
                result = self._operation(result, written.first.at, operation)
            return result
        if isinstance(written, syntax.Number):
            return Operand(INTEGER, Constant(written.value))
        if isinstance(written, syntax.Truth):
            return Operand(BOOLEAN, Constant(int(written.value)))
        if isinstance(written, syntax.Undefined):
            return Operand(None, FALSE, FALSE)
        if isinstance(written, syntax.Unary):
            return self._unary(written)
        if isinstance(written, syntax.Conditional):
            return self._conditional(written)
        if isinstance(written, syntax.Call):
            return self._function_call(written)
        if isinstance(written, syntax.Matching):
            return self._count(written)
        return Operand(BOOLEAN, self._test(written))

    def _function_call(self, written: syntax.Call) -> Operand:
        result, invocation = self.call(written)
        if result is None:
            raise SourceError(written.at, f"'{written.at.text}' is a procedure, so it has no value")
        if not isinstance(result, Simple):
            return Operand(result, FALSE, None, Place(invocation, None, is_writable=False))
        if not has_symmetry(result):
            return Operand(result, plus(invocation, (result.low if isinstance(result, Range) else 0) - 1))
        defined = within(
            invocation, 1, result.count, written.at, lambda _: f"'{written.span.text}' is undefined"
        )
        return Operand(result, plus(defined, -1), invocation)

    def call(self, written: syntax.Call) -> tuple[Shape | None, Expression]:
        """The shape of the result, and its code or address."""
        callee = self.frame.scope.meaning(written.at)
        if not isinstance(callee, Callee):
            raise SourceError(written.at, f"'{written.at.text}' is neither a function nor a procedure")
        return callee.result, lowered_call(
            self.frame, callee, written, list(map(self.unread, written.arguments))
        )

    def named(self, name: Token) -> Operand:
        meaning = self.frame.scope.meaning(name)
        if not isinstance(meaning, Operand):
            what = "a routine; a call needs parentheses" if isinstance(meaning, Callee) else "a type"
            raise SourceError(name, f"'{name.text}' is {what}")
        return meaning

    def _designator(self, written: syntax.Designator) -> Operand:
        operand = self.named(written.name)
        shape = operand.shape
        place = operand.place
        if place is None or shape is None:
            if written.selectors:
                raise SourceError(
                    written.at, f"'{written.name.text}' is {type_text(shape)}, which has no parts"
                )
            return operand
        for selector in written.selectors:
            shape, place = self._part(shape, place, selector, written)
        return variable_at(
            shape, place, written.at, written.span.text, None if written.selectors else operand.root
        )

    def _part(
        self, shape: Shape, place: Place, selector: Token | syntax.Expression, whole: syntax.Designator
    ) -> tuple[Shape, Place]:
        def moved(offset: Expression | int, step: Step) -> Place:
            return place._replace(
                address=plus(place.address, offset), path=place.path and place.path.then(step)
            )

        if isinstance(selector, Token):
            if not isinstance(shape, Record):
                raise SourceError(selector, f"only a record has fields, and this is {type_text(shape)}")
            if selector.text not in shape.fields:
                raise SourceError(
                    selector, f"there is no field '{selector.text}'{suggestion(selector.text, shape.fields)}"
                )
            field = shape.fields[selector.text]
            return field.shape, moved(field.offset, selector.text)
        index = self.operand(selector)
        step = index.root or Computed(selector.span.text.replace(" ", ""))
        if isinstance(shape, Bag):
            offset = plus(times(self.entry(index, shape, place, selector.at), shape.stride), 1)
            return shape.element, moved(offset, step)._replace(is_in_bag=True)
        if not isinstance(shape, Array):
            raise SourceError(
                selector.at, f"only an array or a multiset has an index, and this is {type_text(shape)}"
            )
        indices = shape.index

        def complaint(value: int | str) -> str:
            return f"the index {value} is not in {type_text(indices)}, in '{whole.span.text}'"

        position = place_in(self.frame, index, indices, selector.at, complaint)
        offset = times(position, shape.element.size)
        return shape.element, moved(offset, str(position.value) if isinstance(position, Constant) else step)

    def entry(self, index: Operand, bag: Bag, place: Place, at: Token) -> Expression:
        if not isinstance(index.shape, Entry) or index.shape.bag.capacity != bag.capacity:
            raise SourceError(
                at, "a multiset's index must be a name that 'choose' or the like gives to its entries"
            )
        if index.shape.path != place.path:
            for own in (bag, index.shape.bag):
                self.frame.doubt(own, at, "this may take an entry of one multiset for an entry of another")
        return index.number

    def _unary(self, written: syntax.Unary) -> Operand:
        if written.operator == "!":
            return Operand(BOOLEAN, negated("not", self.truth(written.operand)))
        if written.operator not in "+-~":
            raise SourceError(written.at, "a temporal formula is not a value; add parentheses")
        number = self.number(written.operand)
        return Operand(INTEGER, number if written.operator == "+" else negated(written.operator, number))

    def _operation(self, left: Operand, left_at: Token, operation: syntax.Operation) -> Operand:
        at, operator, written = operation
        right = self.operand(written)
        if operator in _EQUALITIES:
            return Operand(BOOLEAN, self.equality(left, _EQUALITIES[operator], right, written.at))
        if operator in _LOGICAL and not (operator in "&|^" and is_number(left.shape)):
            return Operand(
                BOOLEAN, combined(_truth(left, left_at), _LOGICAL[operator], _truth(right, written.at))
            )
        if operator.isalpha():
            raise SourceError(at, "a temporal formula is not a value; add parentheses")
        result = combined(_number(left, left_at), operator, _number(right, written.at), at)
        return Operand(BOOLEAN if operator in _ORDERINGS else INTEGER, result)

    def equality(self, left: Operand, operator: str, right: Operand, at: Token) -> Expression:
        frame = self.frame
        if left.place and right.place and left.shape and right.shape and not isinstance(left.shape, Simple):
            if not frame.fits(left.shape, right.shape, at):
                raise mismatch(at, left.shape, right.shape)
            if has_bag(left.shape):
                raise SourceError(at, "multisets cannot be compared")
            first, second, cell = (frame.routine.new_register() for _ in range(3))
            one, other = (Load(plus(Argument(own), Argument(cell))) for own in (first, second))
            same = Fold("and", cell, Constant(left.shape.size), combined(one, "==", other))
            return combined(
                Bind(first, left.place.address, Bind(second, right.place.address, same)), operator, 1
            )
        shape = common_type(left, right, at)
        return combined(comparable(frame, left, shape, at), operator, comparable(frame, right, shape, at))

    def _conditional(self, written: syntax.Conditional) -> Operand:
        frame = self.frame
        condition = self.truth(written.condition)
        then = self.operand(written.then)
        otherwise = self.operand(written.otherwise)
        at = written.otherwise.at
        if (
            then.place
            and otherwise.place
            and then.shape
            and otherwise.shape
            and not isinstance(then.shape, Simple)
        ):
            if not frame.fits(then.shape, otherwise.shape, at):
                raise mismatch(at, then.shape, otherwise.shape)
            address = conditional(condition, then.place.address, otherwise.place.address)
            either = Path(Root(written.span.text, Home.ANYWHERE))
            return Operand(then.shape, FALSE, None, Place(address, either, is_writable=False))
        shape = common_type(then, otherwise, at, may_be_apart=True)
        if isinstance(shape, Range):
            return Operand(
                INTEGER, conditional(condition, _number(then, written.then.at), _number(otherwise, at))
            )
        if not has_symmetry(shape):
            return Operand(
                shape,
                conditional(condition, *(place_in(frame, own, shape, at, str) for own in (then, otherwise))),
            )
        code = conditional(condition, *(code_in(frame, own, shape, at, str) for own in (then, otherwise)))
        defined = within(code, 1, shape.count, written.at, lambda _: f"'{written.span.text}' is undefined")
        return Operand(shape, plus(defined, -1), code)

    def _test(self, written: syntax.Expression) -> Expression:
        if isinstance(written, syntax.Quantified):
            return self._quantified(written)
        assert isinstance(written, syntax.IsUndefined | syntax.IsMember)
        operand = self.operand(written.operand)
        shape = operand.shape
        if isinstance(written, syntax.IsUndefined):
            if shape and not isinstance(shape, Simple):
                raise SourceError(
                    written.operand.at, f"'isundefined' takes a simple variable, not {type_text(shape)}"
                )
            return combined(operand.raw, "==", 0)
        member = self.types.simple(written.member)
        if not isinstance(shape, Named | Union) or isinstance(member, Range):
            raise SourceError(
                written.operand.at, f"'ismember' takes a union and a member, not {type_text(shape)}"
            )
        wanted = dict(member.members)

        def is_member(code: Expression) -> Expression:
            result: Expression = FALSE
            for part, start in shape.members:
                result = combined(result, "or", is_among(code, part, start + 1)) if part in wanted else result
            return result

        return sharing(self.frame.routine, operand.raw, is_member)

    def domain(self, quantifier: syntax.Quantifier) -> Domain:
        """It declares the variable."""
        name, written = quantifier
        routine = self.frame.routine
        register = routine.new_register()
        if isinstance(written, syntax.Steps):
            domain = self._stepping(name, written, register)
        else:
            shape = self.types.simple(written)
            domain = Domain(running_through(shape, name, Argument(register)), register, Constant(shape.count))
        self.frame.scope.declare(name, domain.variable)
        return domain

    def _stepping(self, name: Token, written: syntax.Steps, register: int) -> Domain:
        bounds = []

        def once(value: Expression) -> Expression:
            if isinstance(value, Constant):
                return value
            bounds.append((self.frame.routine.new_register(), value))
            return Argument(bounds[-1][0])

        first = once(self.number(written.first))
        last = once(self.number(written.last))
        difference = combined(last, "-", first)
        # The count is one more than this, and neither may overflow.
        is_near = combined(combined(last, ">=", first), "==", combined(plus(difference, 1), ">", 0))
        too_far = f"the bounds of a loop must be less than {INT32.high:,} apart"
        is_near = within(is_near, 1, 1, written.last.at, lambda _: too_far)
        distance = once(difference if is_near == TRUE else combined(is_near, "*", difference))
        step = once(self.number(written.step)) if written.step else TRUE
        at = written.step.at if written.step else name
        if step == FALSE:
            raise SourceError(at, "a loop's step cannot be 0")
        is_step = within(combined(step, "!=", 0), 1, 1, at, lambda _: "this loop's step is 0")
        goes_wrong_way = combined(
            combined(distance, "!=", 0), "and", combined(combined(distance, "^", step), "<", 0)
        )
        count = conditional(
            combined(is_step, "and", goes_wrong_way), FALSE, plus(combined(distance, "/", step, at), 1)
        )
        value = plus(Argument(register) if step == TRUE else combined(Argument(register), "*", step), first)
        return Domain(Operand(INTEGER, value, root=Root(name.text, Home.LOCAL)), register, count, bounds)

    def _quantified(self, written: syntax.Quantified) -> Expression:
        frame = self.frame
        with frame.inner_scope():
            domain = self.domain(written.quantifier)
            with frame.watching() as effects:
                term = self.truth(written.body)
        scalarsets = domain.scalarsets
        if not effects.is_pure:
            for scalarset, _ in scalarsets:
                frame.doubt(scalarset, written.at, "this quantifier has side effects, whose order may matter")
            scalarsets = []
        result: Expression = Fold(
            "and" if written.is_universal else "or", domain.register, domain.rounds, term, scalarsets
        )
        for register, value in reversed(domain.bounds):
            result = Bind(register, value, result)
        return result

    def entries(self, name: Token, bag: Bag, place: Place, number: Expression) -> Root:
        """Declare a name for the entry of that number."""
        root = Root(name.text, Home.LOCAL)
        self.frame.scope.declare(
            name, Operand(Entry(0, bag.capacity - 1, bag, place.path), number, root=root)
        )
        return root

    def matches(self, written: syntax.Matching, bag: Bag, place: Place, first: int, entry: int) -> Expression:
        """Of the bag at the address in the register `first`, whether the entry in the register `entry` is a match."""
        frame = self.frame
        with frame.inner_scope(), frame.watching() as effects:
            root = self.entries(written.entry, bag, place, Argument(entry))
            condition = self.truth(written.condition)
        if not effects.is_pure:
            frame.doubt(bag, written.at, "this has side effects, whose order may matter")
        if written.at.text.lower() != "multisetcount" and place.path:
            removal = Access(Kind.WRITE, place.path, bag)
            frame.weigh(
                Hazard(removal, own, written.at) for own in effects.accesses if root not in own.path.steps
            )
        return combined(Load(plus(Argument(first), times(Argument(entry), bag.stride))), "and", condition)

    def _count(self, written: syntax.Matching) -> Operand:
        bag, place = self.multiset(written.multiset, is_changed=False)
        self.frame.access(Kind.READ, place, bag)
        first, entry = (self.frame.routine.new_register() for _ in range(2))
        total = Fold("+", entry, Constant(bag.capacity), self.matches(written, bag, place, first, entry))
        return Operand(Range(0, bag.capacity), Bind(first, place.address, total))


def _number(operand: Operand, at: Token) -> Expression:
    if not is_number(operand.shape):
        raise mismatch(at, INTEGER, operand.shape)
    return operand.number


def _truth(operand: Operand, at: Token) -> Expression:
    if operand.shape is not BOOLEAN:
        raise mismatch(at, BOOLEAN, operand.shape)
    return operand.number

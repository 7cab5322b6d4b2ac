"""Computing an expression where only some values are known, to learn what it may give and what that depends on."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

from iocheck import tuning
from iocheck.core import values as sets
from iocheck.core.analysis import cannot_fail
from iocheck.core.expressions import (
    COMPARISONS,
    FALSE,
    LOGICAL,
    Apply,
    Argument,
    Bounded,
    Chain,
    Constant,
    Element,
    Expression,
    Failure,
    First,
    Function,
    Operation,
    Received,
    Select,
    Unary,
    parts,
)
from iocheck.core.system import Process
from iocheck.core.values import ANY, NOTHING, Values, only
from iocheck.core.variables import Variable
from iocheck.core.work import TooLarge, Work
from iocheck.errors import InternalError
from iocheck.reduction.general.accesses import NO_ACCESSES, Access, Accesses, Kind, both, coarsened, opposites
from iocheck.reduction.general.cells import Cells, is_one_cell

# For some slots, more than `Cells.anywhere` says.
Known = dict[int, Values]
# Expressions are walked by recursion.
_DEEPEST = 150


class Computed(NamedTuple):
    """No values mean that it is sure to fail.

    If the result is just the value of one of some shared `cells`, `inputs` do not read those yet: a comparison
    with a constant needs less. `slot` is the one whose value it is sure to be.
    """

    values: Values
    inputs: Accesses = NO_ACCESSES
    cells: Sequence[int] = ()
    slot: int | None = None

    @property
    def all_inputs(self) -> Accesses:
        if not self.cells:
            return self.inputs
        return self.inputs.union(Access(Kind.READS, cell) for cell in self.cells)


class Comparison(NamedTuple):
    """It depends on its `inputs`, and on whether its `needs` are true. It compares `left` with one of `right`."""

    truths: Values
    inputs: Accesses
    needs: Accesses
    left: Computed
    operator: str
    right: Values

    def as_value(self) -> Computed:
        inputs = self.inputs | self.needs | opposites(self.needs) if self.needs else self.inputs
        return Computed(self.truths, inputs)


class _Outcome(NamedTuple):
    result: Computed
    needed: Accesses
    may_fail: bool


class Context:
    """What the computations in one system share. `work` bounds their time, and `room` the items that they keep."""

    def __init__(self, cells: Cells, work: Work, room: Work) -> None:
        self.cells = cells
        self.work = work
        self.room = room
        self._kept: dict[Accesses, Accesses] = {}
        self.outcomes: dict[object, _Outcome] = {}
        self._mentioned: dict[Function, set[Variable] | None] = {}

    def kept(self, accesses: Accesses) -> Accesses:
        """Equal sets become one object."""
        if accesses not in self._kept:
            self.room.spend(1 + len(accesses))
        return self._kept.setdefault(accesses, accesses)

    def mentioned_in(self, expressions: Iterable[Expression]) -> set[Variable]:
        """The variables of which it may help to know something."""
        variables = set()
        for part in (own for expression in expressions for own in parts(expression)):
            if isinstance(part, Element):
                variables.add(part.variable)
            elif isinstance(part, Apply | First):
                variables.update(self.mentioned_by(part.function) or ())
        return variables

    def mentioned_by(self, function: Function) -> set[Variable] | None:
        """None if it looks into several processes. Such a one is long, and is computed only once for all rules."""
        if function not in self._mentioned:
            inner = (own.function for own in parts(function.result) if isinstance(own, Apply | First))
            variables = self.mentioned_in([function.result])
            owners = {own.owner for own in variables if own.owner and not (own.bound or own.in_queue)}
            is_broad = len(owners) > 1 or any(self.mentioned_by(own) is None for own in inner)
            self._mentioned[function] = None if is_broad else variables
        return self._mentioned[function]


class Computing:
    """For one process, or for an observer. `needed` collects what decides whether an error happens."""

    def __init__(self, context: Context, process: Process | None, known: Known) -> None:
        self.known = known
        self.needed = NO_ACCESSES
        self.may_fail = False
        self._context = context
        self._cells = context.cells
        self._process = process
        self._depth = 0
        # A queue's own statements look at its length, which is no read.
        self._is_in_queue = False

    def need(self, accesses: Accesses) -> None:
        self.needed = both(self.needed, accesses)

    def value(self, expression: Expression, given: Sequence[Computed] = ()) -> Computed:
        if isinstance(expression, Constant):
            return _constant(expression.value)
        if isinstance(expression, Argument):
            return given[expression.number]
        self._context.work.spend(1)
        self._depth += 1
        if self._depth > _DEEPEST:
            raise TooLarge
        if isinstance(expression, Element):
            result = self._element(expression, given)
        elif isinstance(expression, Chain):
            result = self.value(expression.first, given)
            for operation in expression.rest:
                result = self._applied(result, operation, given)
        else:
            result = self._other(expression, given)
        self._depth -= 1
        return result

    def _other(self, expression: Expression, given: Sequence[Computed]) -> Computed:
        if isinstance(expression, Received):
            return Computed(ANY)
        if isinstance(expression, Unary):
            return self._unary(expression.operator, self.value(expression.operand, given))
        if isinstance(expression, Apply):
            return self._result(expression.function, [self.value(own, given) for own in expression.arguments])
        if isinstance(expression, First):
            return self._first(expression, given)
        if isinstance(expression, Select):
            return self._selected(expression, given)
        if isinstance(expression, Bounded):
            index = self.value(expression.index, given)
            return Computed(self._below(index, expression.length), index.all_inputs)
        if isinstance(expression, Failure):
            self.may_fail = True
            return Computed(NOTHING)
        raise InternalError(f"only a routine may have an expression {type(expression).__name__}")

    def _unary(self, operator: str, operand: Computed) -> Computed:
        if operator == "not":
            return compared(operand, "==", Computed(sets.FALSE)).as_value()
        minuend = frozenset([0 if operator == "-" else -1])
        return Computed(sets.applied("-", minuend, operand.values)[0], operand.all_inputs)

    def _applied(self, left: Computed, operation: Operation, given: Sequence[Computed]) -> Computed:
        operator = operation.operator
        if operator in LOGICAL:
            return self._logical(_truth(left), operation, given)
        right = self.value(operation.operand, given)
        if operator in COMPARISONS:
            return compared(left, operator, right).as_value()
        values, may_fail = sets.applied(operator, left.values, right.values)
        self.may_fail |= may_fail
        if operator in ("/", "%", "<<", ">>"):
            self.need(right.all_inputs)
        return Computed(values, both(left.all_inputs, right.all_inputs))

    def _logical(self, left: Computed, operation: Operation, given: Sequence[Computed]) -> Computed:
        settling = int(operation.operator == "or")
        if left.inputs and not cannot_fail(operation.operand):
            self.need(left.inputs)
        values = frozenset([int(operation.operator != "and")]) if settling in left.values else NOTHING
        if 1 - settling not in left.values:
            return Computed(values, left.inputs)
        right = _truth(self.value(operation.operand, given))
        return Computed(sets.joined(values, right.values), coarsened(both(left.inputs, right.inputs)))

    def _below(self, index: Computed, length: int) -> Values:
        self.need(index.all_inputs)
        indices = sets.within(index.values, 0, length - 1)
        self.may_fail |= len(indices) < len(index.values)
        return indices

    def indices(self, element: Element, given: Sequence[Computed]) -> Sequence[int]:
        """Those that are in range."""
        if element.variable.in_queue:
            self.in_queue([element.subscript], given)
            return [0]
        index = element.subscript
        if isinstance(index, Constant) and 0 <= index.value < element.variable.length:
            return [index.value]
        indices = self._below(self.value(index, given), element.variable.length)
        return indices if isinstance(indices, range) else sorted(indices)

    def in_queue(self, positions: Iterable[Expression], given: Sequence[Computed]) -> None:
        """Compute positions in a queue."""
        self._is_in_queue = True
        for position in positions:
            computed = self.value(position, given)
            self.need(computed.all_inputs)
        self._is_in_queue = False

    def cells_at(self, variable: Variable, indices: Sequence[int]) -> Sequence[int]:
        if is_one_cell(variable):
            return (variable.slot,)
        self._context.work.spend(len(indices) // 4)
        return tuple(variable.slot + index for index in indices)

    def _element(self, element: Element, given: Sequence[Computed]) -> Computed:
        variable = element.variable
        indices = self.indices(element, given)
        if not indices:
            return Computed(NOTHING)
        if variable.is_constant:
            return Computed(self._cells.anywhere(variable, indices))
        return self.read(variable, indices)

    def read(self, variable: Variable, indices: Sequence[int]) -> Computed:
        cells = self.cells_at(variable, indices)
        inputs = self.origin(cells)
        slot = cells[0] if len(cells) == 1 and not is_one_cell(variable) else None
        values = self.known[slot] if slot in self.known else self._cells.anywhere(variable, indices)
        if variable.in_queue:
            return Computed(values, inputs | {Access(Kind.READS, variable.slot)})
        is_own = self._process is not None and self._cells.owners.get(variable) is self._process
        return Computed(values, inputs, () if is_own or self._is_in_queue else cells, slot)

    def origin(self, cells: Sequence[int]) -> Accesses:
        """What the present values of the cells come from."""
        return frozenset(Access(Kind.USES, cell) for cell in cells)

    def has_changed(self, variables: set[Variable] | None) -> bool:
        return False

    def _result(self, function: Function, arguments: Sequence[Computed]) -> Computed:
        """Many rules apply the same function to the same."""
        context = self._context
        mentioned = context.mentioned_by(function)
        if self.has_changed(mentioned):
            return self.value(function.result, arguments)
        process = None if mentioned is None else self._process
        variable_at = self._cells.variable_at
        known = {
            slot: own for slot, own in self.known.items() if mentioned and variable_at[slot] in mentioned
        }
        key = function, process, tuple(arguments), frozenset(known.items())
        if key not in context.outcomes:
            inner = Computing(context, process, known)
            context.room.spend(len(known) + tuning.analyses.ITEMS_OF_AN_EDGE)
            inner._depth = self._depth
            result = inner.value(function.result, arguments)
            result = result._replace(inputs=context.kept(coarsened(result.inputs)))
            context.outcomes[key] = _Outcome(result, context.kept(coarsened(inner.needed)), inner.may_fail)
        result, needed, may_fail = context.outcomes[key]
        self.need(needed)
        self.may_fail |= may_fail
        return result

    def _first(self, expression: First, given: Sequence[Computed]) -> Computed:
        limit = self.value(expression.limit, given)
        arguments = [self.value(own, given) for own in expression.arguments]
        if not limit.values:
            return limit
        least, most = sets.bounds(limit.values)
        test = self._result(expression.function, [Computed(sets.between(0, most - 1)), *arguments])
        inputs = limit.all_inputs | test.all_inputs
        self.need(inputs)
        return Computed(sets.between(min(least, 0), most), inputs)

    def selection(self, selector: Expression, keys: Iterable[int], given: Sequence[Computed]) -> Selection:
        computed = self.value(selector, given)
        possible = [key for key in keys if key in computed.values]
        if computed.cells:
            for key in possible:
                self.need(compared(computed, "==", Computed(frozenset([key]))).as_value().inputs)
        self.need(computed.inputs)
        return Selection(possible, len(possible) < len(computed.values))

    def _selected(self, expression: Select, given: Sequence[Computed]) -> Computed:
        keys, has_other = self.selection(expression.selector, expression.cases, given)
        cases = [*(expression.cases[key] for key in keys), *([expression.otherwise] if has_other else [])]
        results = [self.value(case, given) for case in {id(own): own for own in cases}.values()]
        results = [own for own in results if own.values]
        if len(results) == 1:
            return results[0]
        values = NOTHING
        for result in results:
            values = sets.joined(values, result.values)
        cells = tuple(cell for result in results for cell in result.cells)
        return Computed(values, NO_ACCESSES.union(*(result.inputs for result in results)), cells)

    def comparison(self, condition: Expression) -> Comparison:
        left, operator, right = _as_comparison(condition)
        return compared(self.value(left), operator, self.value(right))

    def assume(self, comparison: Comparison) -> None:
        if (slot := comparison.left.slot) is not None:
            self.known[slot] = sets.narrowed(comparison.left.values, comparison.operator, comparison.right)


class Selection(NamedTuple):
    """The cases that may be selected, and whether it may be none."""

    keys: list[int]
    has_other: bool


def compared(left: Computed, operator: str, right: Computed) -> Comparison:
    if only(left.values) is not None and not left.cells and (right.cells or only(right.values) is None):
        return compared(right, sets.MIRRORED[operator], left)
    truths = sets.applied(operator, left.values, right.values)[0]
    constant = only(right.values)
    if constant is None or len(left.cells) > tuning.analyses.MOST_COMPARED_CELLS:
        return Comparison(
            truths, left.all_inputs | right.all_inputs, NO_ACCESSES, left, operator, right.values
        )
    needs = frozenset(Access(Kind.NEEDS, cell, constant, operator) for cell in left.cells)
    return Comparison(truths, both(left.inputs, right.all_inputs), needs, left, operator, right.values)


@lru_cache(1024)
def _constant(value: int) -> Computed:
    return Computed(frozenset([value]))


def _truth(computed: Computed) -> Computed:
    if not computed.cells and isinstance(computed.values, frozenset) and computed.values <= sets.EITHER:
        return Computed(computed.values, computed.inputs)
    return compared(computed, "!=", Computed(sets.FALSE)).as_value()


def _as_comparison(condition: Expression) -> tuple[Expression, str, Expression]:
    is_negated = False
    while True:
        if isinstance(condition, Unary) and condition.operator == "not":
            condition = condition.operand
            is_negated = not is_negated
            continue
        left: Expression = condition
        operator = "!="
        right: Expression = FALSE
        if isinstance(condition, Chain) and condition.rest[-1].operator in COMPARISONS:
            left = without_last(condition)
            operator, right, _ = condition.rest[-1]
        if left is condition or right != FALSE or operator not in ("==", "!="):
            return left, sets.OPPOSITE[operator] if is_negated else operator, right
        condition = left
        is_negated ^= operator == "=="


def without_last(chain: Chain) -> Expression:
    return Chain(chain.first, chain.rest[:-1]) if len(chain.rest) > 1 else chain.first

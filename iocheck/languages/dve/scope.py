"""Names in expressions become variables, and constant parts become numbers."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import TypeVar

from iocheck.core.evaluate import evaluate
from iocheck.core.expressions import LOGICAL, Chain, Constant, Element, Expression, Operation, Unary, parts
from iocheck.core.operators import ModelError
from iocheck.core.variables import Variable
from iocheck.errors import suggestion
from iocheck.languages.dve import syntax
from iocheck.languages.dve.misreadings import misleading_comparison, regrouped_operation
from iocheck.languages.dve.model import Process
from iocheck.languages.interface import Warnings
from iocheck.text.source import SourceError, Token

T = TypeVar("T")
_SPELLING = {"&&": "and", "||": "or", "!": "not"}


def look_up(table: Mapping[str, T], name: Token, what: str, where: str = "") -> T:
    if name.text not in table:
        raise SourceError(name, f"unknown {what} '{name.text}'{where}{suggestion(name.text, table)}")
    return table[name.text]


class Scope:
    """The names of one model. `inside` is the process whose locals hide the globals.

    Expressions from `divine_3_file` get a warning where that tool would group them otherwise.
    """

    def __init__(self, warnings: Warnings, divine_3_file: str | None = None) -> None:
        self.warnings = warnings
        self._divine_3_file = divine_3_file
        self.globals: dict[str, Variable] = {}
        self.processes: dict[str, Process] = {}
        self.locals: dict[str, dict[str, Variable]] = {}
        self.states: dict[str, dict[str, int]] = {}
        self.inside: str | None = None
        # Names that only formulas and invariants have.
        self.built_in: dict[str, Callable[[], Expression]] = {}
        self._resolved: dict[tuple[int, str | None], tuple[syntax.Infix, Expression]] = {}

    def declare(self, variable: Variable) -> None:
        (self.locals[self.inside] if self.inside else self.globals)[variable.name] = variable
        # A group that was resolved before may mean something else now.
        self._resolved.clear()

    def state(self, process: str, name: Token) -> int:
        return look_up(self.states[process], name, "state", f" of process '{process}'")

    def expression(self, node: syntax.Expression) -> Expression:
        if isinstance(node, syntax.Number):
            return Constant(node.value)
        if isinstance(node, syntax.Name):
            if node.at.text in self.built_in and not (node.owner or node.subscript):
                return self.built_in[node.at.text]()
            element = self._element(node)
            return _folded(element, element.subscript) if element.variable.is_constant else element
        if isinstance(node, syntax.StateTest):
            process = look_up(self.processes, node.at, "process")
            test = Operation("==", Constant(self.state(process.name, node.state)), node.at)
            return Chain(Element(process.control, Constant(0), node.at), (test,))
        if isinstance(node, syntax.Prefix):
            operand = self.expression(node.operand)
            return _folded(Unary(_SPELLING.get(node.at.text, node.at.text), operand), operand)
        assert isinstance(node, syntax.Infix), "calls are expanded before"
        # The parser shares repeated groups, and the entry keeps the node's id its own.
        key = (id(node), self.inside)
        if key not in self._resolved:
            chain = self.expression(node.first)
            written = [
                Operation(_SPELLING.get(at.text, at.text), self.expression(e), at) for at, e in node.rest
            ]
            # In `(not x) == 2` the expression begins at the parenthesis.
            if node.at.kind in ("not", "!") and isinstance(node.first, syntax.Prefix):
                negated = chain.operand if isinstance(chain, Unary) else self.expression(node.first.operand)
                self._warn_of_negation(node.at, negated, written)
            if node.at.source.name == self._divine_3_file and (pair := regrouped_operation(chain, written)):
                a, b = (operation.at.text for operation in pair)
                note = f"this is (a {a} b) {b} c, but DiVinE 3 reads a {a} (b {b} c); add parentheses"
                self.warnings.append((pair[1].at, note))
            rest: list[Operation] = []
            for operation in written:
                if not rest and (value := _value(chain, operation)) is not None:
                    chain = value
                elif not (rest and _is_neutral(rest[-1], operation)):
                    rest.append(operation)
            self._resolved[key] = (node, Chain(chain, tuple(rest)) if rest else chain)
        return self._resolved[key][1]

    def _warn_of_negation(self, at: Token, negated: Expression, rest: list[Operation]) -> None:
        if comparison := misleading_comparison(negated, rest):
            word = "!" if at.text == "!" else "not "
            test = comparison.operator
            note = f"'{at.text}' binds tighter than '{test}', so this is ({word}a) {test} b and not {word}(a {test} b)"
            self.warnings.append((at, f"{note}; add parentheses"))

    def target(self, node: syntax.Expression) -> Element:
        if not isinstance(node, syntax.Name):
            raise SourceError(node.at, "only a variable or an array element can be assigned")
        element = self._element(node)
        if node.owner and node.owner.text != self.inside:
            raise SourceError(
                node.at, f"'{node.at.text}' belongs to '{node.owner.text}' and can only be read"
            )
        if element.variable.is_constant:
            raise SourceError(node.at, f"'{node.at.text}' is const and cannot be assigned")
        return element

    def constant(self, node: syntax.Expression, what: str) -> int:
        expression = self.expression(node)
        for part in parts(expression):
            if isinstance(part, Element) and not part.variable.is_constant:
                raise SourceError(part.at, f"{what} must be constant, but '{part.at.text}' is not const")
        try:
            return evaluate(expression, ())
        except ModelError as error:
            raise SourceError(error.at, f"{error} in {what}") from None

    def _element(self, node: syntax.Name) -> Element:
        name = node.at
        if node.owner:
            owner = look_up(self.processes, node.owner, "process").name
            variable = look_up(self.locals[owner], name, "variable", f" of process '{owner}'")
        else:
            local = self.locals[self.inside] if self.inside else {}
            known = local.get(name.text) or self.globals.get(name.text)
            variable = known or look_up(self.globals | local, name, "variable")
        if node.subscript is None:
            if variable.is_array:
                self.warnings.append((name, f"array '{name.text}' has no index here, so this is element 0"))
            return Element(variable, Constant(0), name)
        if not variable.is_array:
            raise SourceError(name, f"'{name.text}' is not an array")
        return Element(variable, self.expression(node.subscript), name)


def _folded(expression: Expression, operand: Expression) -> Expression:
    if isinstance(operand, Constant):
        # A faulty constant is an error only if a run reaches it.
        with suppress(ModelError):
            return Constant(evaluate(expression, ()))
    return expression


def _value(left: Expression, operation: Operation) -> Constant | None:
    """The result of the operation, if it is known already."""
    if not isinstance(left, Constant):
        return None
    stops = operation.operator in LOGICAL and (left.value != 0) == (operation.operator == "or")
    result = _folded(Chain(left, (operation,)), left if stops else operation.operand)
    return result if isinstance(result, Constant) else None


def _is_neutral(previous: Operation, operation: Operation) -> bool:
    """Whether this is `or 0` or `and 1` on a value that is 0 or 1 already."""
    operand = operation.operand
    if previous.operator not in LOGICAL or not isinstance(operand, Constant):
        return False
    return operation.operator == ("and" if operand.value else "or")

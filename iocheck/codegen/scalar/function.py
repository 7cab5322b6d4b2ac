"""The LLVM IR of one generated function: expressions, stores and their run-time checks."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self, TypeVar

from iocheck import tuning
from iocheck.codegen.scalar.workspace import WS, Areas
from iocheck.core.analysis import is_safe, is_safe_operation
from iocheck.core.expressions import (
    LOGICAL,
    Chain,
    Constant,
    Element,
    Expression,
    GeneralExpression,
    Operation,
    Received,
    RoutineExpression,
    Select,
    Unary,
    parts,
)
from iocheck.core.system import Process
from iocheck.core.variables import Type, Variable
from iocheck.errors import InternalError
from iocheck.keys.kernels import FIELD, FIELD_WORDS

T = TypeVar("T")
ARITHMETIC = {
    "+": "add",
    "-": "sub",
    "*": "mul",
    "&": "and",
    "|": "or",
    "^": "xor",
    "<<": "shl",
    ">>": "ashr",
}
COMPARISON = {"==": "eq", "!=": "ne", "<": "slt", "<=": "sle", ">": "sgt", ">=": "sge"}

# An i32 or i64 operand: the name of a register, or a constant.
Value = str | int


@dataclass
class Context:
    """What the functions of one model share. A `compact` model calls `put` rather than repeat it."""

    areas: Areas
    compact: bool
    # Called for each function that is defined. It may raise.
    pulse: Callable[[], None]
    # Whether each slot that is touched is noted, for the part functions of `codegen.parts`.
    is_noting: bool = False
    # By identity, since macros repeat expressions thousands of times. An entry keeps its expression alive.
    _cheap: dict[int, tuple[Expression, bool]] = field(default_factory=dict)
    # The processes whose steps leave their number in the key's last word.
    movers: dict[Process, int] = field(default_factory=dict)
    tables: dict[Variable, str] = field(default_factory=dict)
    # The name of each body, callees first.
    functions: dict[str, str] = field(default_factory=dict)
    # The number of further arguments, for the functions that take any.
    arities: dict[str, int] = field(default_factory=dict)

    def is_cheap_and_safe(self, expression: Expression) -> bool:
        if id(expression) not in self._cheap:
            verdicts = (
                count < tuning.code.CHEAP_PARTS and is_safe(part)
                for count, part in enumerate(parts(expression))
            )
            self._cheap[id(expression)] = expression, all(verdicts)
        return self._cheap[id(expression)][1]


class Function:
    """Builds `i64 (ptr %ws, ptr %out)`, which returns a negative number for a model error."""

    def __init__(self, context: Context) -> None:
        self.context = context
        self.areas = context.areas
        self.out = "%out"
        self.block = "entry"
        self._lines = ["entry:"]
        self._names = 0
        self._truths: dict[Value, str] = {}
        self._expression_start: int | None = None

    def helper(self) -> Self:
        """Another function, to take over a part of this one's work."""
        return type(self)(self.context)

    def body(self) -> str:
        return "\n".join([*self._lines, "fault:", "ret i64 -1"])

    def defined(self, result: Value = 0) -> str:
        """End the function, and return its name. Functions with the same body are one function."""
        self.do(f"ret i64 {result}")
        self.context.pulse()
        return self.context.functions.setdefault(self.body(), f"f{len(self.context.functions)}")

    def call(self, name: str) -> str:
        """A model error in the callee is one here too."""
        result = self.let(f"call i64 @{name}(ptr %ws, ptr {self.out})")
        self.require(self.let(f"icmp sge i64 {result}, 0"))
        return result

    def do(self, instruction: str) -> None:
        self._lines.append(instruction)

    def let(self, instruction: str) -> str:
        self._names += 1
        self._lines.append(f"%v{self._names} = {instruction}")
        return f"%v{self._names}"

    def label(self) -> str:
        self._names += 1
        return f"b{self._names}"

    def enter(self, label: str) -> None:
        self._lines.append(f"{label}:")
        self.block = label

    def require(self, condition: str, otherwise: str = "fault") -> None:
        """Go on only if `condition` holds."""
        if condition != "true":
            label = self.label()
            self.do(f"br i1 {condition}, label %{label}, label %{otherwise}")
            self.enter(label)

    def word(self, area: int, index: Value = 0, stride: int = 1) -> str:
        """The address of a word of the workspace."""
        if isinstance(index, int):
            return self.let(f"getelementptr i64, ptr %ws, i64 {area + index * stride}")
        return self.let(f"getelementptr [{stride} x i64], ptr %ws, i64 {index}, i64 {area}")

    def load(self, area: int, index: Value = 0, stride: int = 1) -> str:
        return self.let(f"load i64, ptr {self.word(area, index, stride)}")

    def store(self, value: Value, area: int, index: Value = 0, stride: int = 1) -> None:
        self.do(f"store i64 {value}, ptr {self.word(area, index, stride)}")

    def append(self, counter: int, area: int, *values: Value) -> None:
        count = self.load(counter)
        for offset, value in enumerate(values):
            self.store(value, area + offset, count, len(values))
        self.store(self.let(f"add i64 {count}, 1"), counter)

    def note(self, slot: Value, length: Value = 1) -> None:
        if self.context.is_noting and length == 1:
            self.do(f"call void @note(ptr %ws, i64 {slot})")
        elif self.context.is_noting:
            self.do(f"call void @note_all(ptr %ws, i64 {slot}, i64 {length})")

    def read(self, slot: Value) -> str:
        self.note(slot)
        return self.narrow(self.load(self.areas.values, slot))

    def narrow(self, value: str) -> str:
        return self.let(f"trunc i64 {value} to i32")

    def widen(self, value: Value) -> Value:
        return value if isinstance(value, int) else self.let(f"sext i32 {value} to i64")

    def wrap(self, value: Value, kind: Type) -> Value:
        """The i64 that an i32 becomes in a variable of this type."""
        if isinstance(value, int):
            return kind.wrap(value)
        low = value if kind.bits == 32 else self.let(f"trunc i32 {value} to i{kind.bits}")
        return self.let(f"{'sext' if kind.low else 'zext'} i{kind.bits} {low} to i64")

    def stored(self, value: Value, kind: Type) -> Value:
        if not kind.wraps and kind.bits < 32:
            self.require_below(self.let(f"sub i32 {value}, {kind.low}"), 1 << kind.bits)
        return self.wrap(value, kind)

    def put(self, slot: Value, value: Value, type_mask: Value) -> None:
        """Write a value into its field of the successor's key."""
        if self.context.compact:
            self.do(f"call void @put(ptr %ws, ptr {self.out}, i64 {slot}, i64 {value}, i64 {type_mask})")
        else:
            self.put_inline(slot, value, type_mask)

    def put_inline(self, slot: Value, value: Value, type_mask: Value) -> None:
        self.put_code(slot, self.field_code(slot, value, type_mask))

    def field_code(self, slot: Value, value: Value, type_mask: Value) -> str:
        """If it does not fit the field, the workspace says so."""
        offset = self.let(f"sub i64 {value}, {self._layout(slot, FIELD.base)}")
        code = self.let(f"and i64 {offset}, {type_mask}")
        fits = self.let(f"icmp ule i64 {code}, {self._layout(slot, FIELD.mask)}")
        place = self.let(f"mul i64 {self.let(f'add i64 {slot}, 1')}, {1 << 32}")
        note = self.let(f"add i64 {place}, {self.let(f'and i64 {value}, {type_mask}')}")
        self.store(note, 0, self.let(f"select i1 {fits}, i64 {WS.discard}, i64 {WS.misfit}"))
        return code

    def put_code(self, slot: Value, code: Value) -> None:
        """For a field that holds every value as it is, such as a location."""
        address = self.let(f"getelementptr i64, ptr {self.out}, i64 {self._layout(slot, FIELD.word)}")
        others = self.let(f"and i64 {self.let(f'load i64, ptr {address}')}, {self._layout(slot, FIELD.keep)}")
        bits = self.let(f"shl i64 {code}, {self._layout(slot, FIELD.shift)}")
        self.do(f"store i64 {self.let(f'or i64 {others}, {bits}')}, ptr {address}")

    def _layout(self, slot: Value, column: int) -> str:
        return self.load(self.areas.layout + column, slot, FIELD_WORDS)

    def slot(self, element: Element) -> Value:
        index = self._index(element)
        first = element.variable.slot
        return first + index if isinstance(index, int) else self.let(f"add i64 {index}, {first}")

    def _index(self, element: Element) -> Value:
        index = self.value(element.subscript)
        size = element.variable.length
        if isinstance(index, int) and 0 <= index < size:
            return index
        if not element.variable.in_queue:
            self.require_below(index, size)
        return self.let(f"zext i32 {index} to i64")

    def require_below(self, value: Value, bound: int) -> None:
        self.require(self.let(f"icmp ult i32 {value}, {bound}"))

    def condition(self, expression: Expression) -> str:
        return self._truth(self.value(expression))

    def _truth(self, value: Value) -> str:
        if isinstance(value, int):
            return "true" if value else "false"
        return self._truths.get(value) or self.let(f"icmp ne i32 {value}, 0")

    def _number(self, truth: str) -> str:
        number = self.let(f"zext i1 {truth} to i32")
        self._truths[number] = truth
        return number

    def value(self, expression: Expression) -> Value:
        if isinstance(expression, Constant):
            return expression.value
        if isinstance(expression, Element):
            variable = expression.variable
            tables = self.context.tables
            if not variable.is_constant:
                return self.read(self.slot(expression))
            table = tables.setdefault(variable, f"@table{len(tables)}")
            address = self.let(f"getelementptr i32, ptr {table}, i64 {self._index(expression)}")
            return self.let(f"load i32, ptr {address}")
        if isinstance(expression, Received):
            return self.narrow(self.load(self.areas.message, expression.field))
        if isinstance(expression, Unary):
            operand = self.value(expression.operand)
            if expression.operator == "not":
                return self._number(self.let(f"xor i1 {self._truth(operand)}, true"))
            return self.let(f"sub i32 {0 if expression.operator == '-' else -1}, {operand}")
        if not isinstance(expression, Chain):
            return self.general_value(expression)
        return self._continued(self.value(expression.first), expression.rest)

    def general_value(self, expression: GeneralExpression | RoutineExpression) -> Value:
        raise InternalError(f"only a general system may have an expression {type(expression).__name__}")

    def _continued(self, value: Value, operations: Sequence[Operation]) -> Value:
        outer = self._expression_start
        done = 0
        self._expression_start = start = len(self._lines) if outer is None else outer
        while done < len(operations) and len(self._lines) < start + tuning.code.EXPRESSION_LINES:
            value = self.applied(value, operations[done])
            done += 1
        self._expression_start = outer
        if done == len(operations):
            return value
        self.store(self.widen(value), WS.carry)
        while done < len(operations):
            piece = self.helper()
            value = piece.narrow(piece.load(WS.carry))
            piece._expression_start = 0
            first = done
            while done < len(operations) and (
                done == first or len(piece._lines) < tuning.code.EXPRESSION_LINES
            ):
                value = piece.applied(value, operations[done])
                done += 1
            piece.store(piece.widen(value), WS.carry)
            self.call(piece.defined())
        return self.narrow(self.load(WS.carry))

    def applied(self, value: Value, operation: Operation) -> Value:
        if operation.operator in LOGICAL:
            return self._number(self._logical(self._truth(value), operation))
        return self._binary(operation.operator, value, self.value(operation.operand))

    def _logical(self, left: str, operation: Operation) -> str:
        if operation.operator == "imply":
            left = self.let(f"xor i1 {left}, true")
        both = operation.operator == "and"
        # Computing a small safe operand needlessly costs less than a mispredicted branch.
        if self.context.is_cheap_and_safe(operation.operand):
            return self.let(f"{'and' if both else 'or'} i1 {left}, {self.condition(operation.operand)}")
        start = self.block
        more = self.label()
        done = self.label()
        self.do(f"br i1 {left}, label %{more if both else done}, label %{done if both else more}")
        self.enter(more)
        right = self.condition(operation.operand)
        end = self.block
        self.do(f"br label %{done}")
        self.enter(done)
        return self.let(f"phi i1 [{'false' if both else 'true'}, %{start}], [{right}, %{end}]")

    def _binary(self, operator: str, left: Value, right: Value) -> str:
        if operator in COMPARISON:
            return self._number(self.let(f"icmp {COMPARISON[operator]} i32 {left}, {right}"))
        if operator in ("<<", ">>") and not is_safe_operation(operator, right):
            self.require_below(right, 32)
        if operator in ARITHMETIC:
            return self.let(f"{ARITHMETIC[operator]} i32 {left}, {right}")
        instruction = "sdiv" if operator == "/" else "srem"
        if is_safe_operation(operator, right):
            return self.let(f"{instruction} i32 {left}, {right}")
        self.require(self.let(f"icmp ne i32 {right}, 0"))
        # In 64 bits, since the smallest i32 over -1 would trap.
        return self.narrow(self.let(f"{instruction} i64 {self.widen(left)}, {self.widen(right)}"))

    def branch(
        self, selector: Expression, cases: Mapping[int, T], otherwise: T, emit: Callable[[T], Value]
    ) -> list[tuple[Value, str]]:
        """Emit each case, and go on behind them. Returns the value of each, with the block that it ends in."""
        value = self.value(selector)
        # Cases that are one object share their code.
        distinct = {id(case): case for case in (*cases.values(), otherwise)}
        labels = {identity: self.label() for identity in distinct}
        listed = " ".join(f"i32 {number}, label %{labels[id(case)]}" for number, case in cases.items())
        self.do(f"switch i32 {value}, label %{labels[id(otherwise)]} [{listed}]")
        done = self.label()
        arrivals = []
        for identity, case in distinct.items():
            self.enter(labels[identity])
            arrivals.append((emit(case), self.block))
            self.do(f"br label %{done}")
        self.enter(done)
        return arrivals

    def selected(self, expression: Select) -> str:
        arrivals = self.branch(expression.selector, expression.cases, expression.otherwise, self.value)
        return self.let(f"phi i32 {', '.join(f'[{value}, %{block}]' for value, block in arrivals)}")

    def switch(self, slot: int, values: Sequence[int], default: str) -> list[str]:
        self.note(slot)
        labels = [self.label() for _ in values]
        cases = " ".join(f"i64 {value}, label %{label}" for value, label in zip(values, labels, strict=True))
        self.do(f"switch i64 {self.load(self.areas.values, slot)}, label %{default} [{cases}]")
        return labels

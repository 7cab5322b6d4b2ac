"""LLVM IR that computes on eight packed keys at once, with the layout's shifts and masks as constants.

Nothing branches. Where the table-driven code would stop at an error, a lane is added to `errors` and goes on
with some harmless value.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from iocheck.codegen.scalar.function import ARITHMETIC, COMPARISON
from iocheck.core.analysis import is_safe_operation
from iocheck.core.expressions import LOGICAL, Chain, Constant, Element, Expression, Operation, Received, Unary
from iocheck.core.system import Places
from iocheck.core.variables import Type, Variable
from iocheck.keys.layout import Layout
from iocheck.native.lanes import LANES, TRUTHS, WORDS, Columns, Lanes

INTS = "<8 x i32>"
ALL = "splat (i1 true)"
NONE = "zeroinitializer"

# Eight 32-bit values: a register, or the same constant in each lane.
Value = str | int


class TooLong(Exception):
    """The code would take too long to compile, and to run."""


class VectorState:
    def __init__(self, v: Lanes, layout: Layout, words: Columns, most_lines: int) -> None:
        self.v = v
        self.words = list(words)
        self.errors = self.misfits = NONE
        self._layout = layout
        self._most_lines = most_lines
        # That of the rendezvous which is being taken.
        self.message: list[Value] = []
        # The lanes in which no process is at those places, once that is computed.
        self.vacancies: dict[Places, str] = {}
        self._known: dict[str, str] = {}
        self._truths: dict[Value, str] = {}

    def let(self, instruction: str) -> str:
        """All of it is one basic block, so an instruction that comes again is the same register."""
        if instruction not in self._known:
            if len(self.v.lines) > self._most_lines:
                raise TooLong
            self._known[instruction] = self.v.let(instruction)
        return self._known[instruction]

    def both(self, a: str, b: str) -> str:
        if NONE in (a, b):
            return NONE
        return b if a == ALL else a if b == ALL else self.let(f"and {TRUTHS} {a}, {b}")

    def either(self, a: str, b: str) -> str:
        return b if a == NONE else a if b == NONE else self.let(f"or {TRUTHS} {a}, {b}")

    def negated(self, a: str) -> str:
        return {ALL: NONE, NONE: ALL}.get(a) or self.let(f"xor {TRUTHS} {a}, {ALL}")

    def fail(self, lanes: str) -> None:
        self.errors = self.either(self.errors, lanes)

    def compute(self, instruction: str, a: Value, b: Value) -> str:
        if b == 0 and isinstance(a, str) and instruction in ("add", "sub", "lshr"):
            return a
        return self.let(f"{instruction} {INTS} {_ints(a)}, {_ints(b)}")

    def _choice(self, lanes: str, a: Value, b: Value) -> str:
        return self.let(f"select {TRUTHS} {lanes}, {INTS} {_ints(a)}, {INTS} {_ints(b)}")

    def _wide(self, value: Value) -> str:
        return (
            f"splat (i64 {value})" if isinstance(value, int) else self.let(f"zext {INTS} {value} to {WORDS}")
        )

    def _on_words(self, instruction: str, a: str, b: str | int) -> str:
        return self.let(f"{instruction} {WORDS} {a}, {self._wide(b) if isinstance(b, int) else b}")

    def wrapped(self, value: Value, kind: Type) -> Value:
        if isinstance(value, int):
            return kind.wrap(value)
        if kind.bits == 32:
            return value
        if kind.low:
            return self.compute("ashr", self.compute("shl", value, 32 - kind.bits), 32 - kind.bits)
        return self.compute("and", value, (1 << kind.bits) - 1)

    def _stretches(self, variable: Variable, index: Value) -> Iterator[tuple[int, int, str | int]]:
        """Neighbouring elements with equal fields: the first, their number, and the shift of the one at `index`."""
        if isinstance(index, int):
            yield index, 1, self._layout.field(variable.slot + index).shift
            return
        fields = [self._layout.field(slot) for slot in variable.slots]
        first = 0
        for end in range(1, len(fields) + 1):
            base, mask, shift, word, _ = fields[first]
            if end == len(fields) or (fields[end].base, fields[end].mask, fields[end].word) != (
                base,
                mask,
                word,
            ):
                place: str | int = shift
                if mask and end - first > 1:
                    bits = mask.bit_length()
                    moved = self.compute("sub", shift + first * bits, self.compute("mul", index, bits))
                    place = self._wide(self.compute("and", moved, 63))
                yield first, end - first, place
                first = end

    def read(self, variable: Variable, index: Value = 0) -> Value:
        if variable.is_constant:
            return self._looked_up(variable.initial, index)
        value: Value = 0
        for number, (first, _, shift) in enumerate(self._stretches(variable, index)):
            base, mask, _, word, _ = self._layout.field(variable.slot + first)
            own: Value = base
            if mask:
                own = self.compute("add", self.compute("and", self._shifted(word, shift, mask), mask), base)
                own = self.wrapped(own, variable.type) if base + mask > variable.type.high else own
            value = self._choice(self.compute("icmp sge", index, first), own, value) if number else own
        return value

    def _shifted(self, word: int, shift: str | int, mask: int) -> str:
        # The fields in one half of a word share the work of narrowing it.
        half = shift & 32 if isinstance(shift, int) and (shift & 31) + mask.bit_length() <= 32 else shift
        wide = self._on_words("lshr", self.words[word], half) if half else self.words[word]
        narrow = self.let(f"trunc {WORDS} {wide} to {INTS}")
        return (
            self.compute("lshr", narrow, shift - half)
            if isinstance(shift, int) and isinstance(half, int)
            else narrow
        )

    def _looked_up(self, table: Sequence[int], index: Value) -> Value:
        if isinstance(index, int):
            return table[index]
        value: Value = table[0]
        for place in range(1, len(table)):
            if table[place] != table[place - 1]:
                value = self._choice(self.compute("icmp sge", index, place), table[place], value)
        return value

    def write(self, variable: Variable, index: Value, value: Value) -> None:
        type_mask = variable.type.mask
        for first, count, shift in self._stretches(variable, index):
            base, mask, _, word, _ = self._layout.field(variable.slot + first)
            inside = ALL
            if isinstance(index, str) and count < variable.length:
                inside = self.compute("icmp ult", self.compute("sub", index, first), count)
            if isinstance(value, int):
                code: Value = (value - base) & type_mask
                beyond = ALL if (value - base) & type_mask > mask else NONE
            else:
                code = self.compute("and", self.compute("sub", value, base), type_mask)
                beyond = self.compute("icmp ugt", code, mask) if mask < type_mask else NONE
            self.misfits = self.either(self.misfits, self.both(beyond, inside))
            if mask:
                hole = self._on_words("xor", self._on_words("shl", self._wide(mask), shift), -1)
                rest = self._on_words("and", self.words[word], hole)
                new = self._on_words("or", rest, self._on_words("shl", self._wide(code), shift))
                self.words[word] = (
                    new if inside == ALL else self.v.either(inside, [new], [self.words[word]])[0]
                )

    def check_range(self, value: Value, kind: Type) -> None:
        if kind.bits < 32:
            self.fail(self.compute("icmp uge", self.compute("sub", value, kind.low), 1 << kind.bits))

    def index(self, element: Element, lanes: str) -> Value:
        index = self.value(element.subscript, lanes)
        size = element.variable.length
        if isinstance(index, str):
            if not element.variable.in_queue:
                self.fail(self.both(lanes, self.compute("icmp uge", index, size)))
        elif not 0 <= index < size:
            self.fail(lanes)
            return 0
        return index

    def condition(self, expression: Expression, lanes: str) -> str:
        return self._truth(self.value(expression, lanes))

    def _truth(self, value: Value) -> str:
        if isinstance(value, int):
            return ALL if value else NONE
        return self._truths.get(value) or self.compute("icmp ne", value, 0)

    def _number(self, truth: str) -> str:
        number = self.let(f"zext {TRUTHS} {truth} to {INTS}")
        self._truths[number] = truth
        return number

    def value(self, expression: Expression, lanes: str) -> Value:
        """Errors count only in `lanes`."""
        if isinstance(expression, Constant):
            return expression.value
        if isinstance(expression, Element):
            return self.read(expression.variable, self.index(expression, lanes))
        if isinstance(expression, Received):
            return self.message[expression.field]
        if isinstance(expression, Unary):
            operand = self.value(expression.operand, lanes)
            if expression.operator == "not":
                return self._number(self.negated(self._truth(operand)))
            return self.compute("sub", 0 if expression.operator == "-" else -1, operand)
        assert isinstance(expression, Chain), "only flat systems have vector code"
        value = self.value(expression.first, lanes)
        for operation in expression.rest:
            if operation.operator in LOGICAL:
                value = self._number(self._logical(self._truth(value), operation, lanes))
            else:
                value = self._binary(operation.operator, value, self.value(operation.operand, lanes), lanes)
        return value

    def _logical(self, left: str, operation: Operation, lanes: str) -> str:
        if operation.operator == "and":
            return self.both(left, self.condition(operation.operand, self.both(lanes, left)))
        settled = self.negated(left) if operation.operator == "imply" else left
        return self.either(
            settled, self.condition(operation.operand, self.both(lanes, self.negated(settled)))
        )

    def _binary(self, operator: str, left: Value, right: Value, lanes: str) -> str:
        if operator in COMPARISON:
            return self._number(self.compute(f"icmp {COMPARISON[operator]}", left, right))
        if is_safe_operation(operator, right):
            return self.compute(
                ARITHMETIC.get(operator) or ("sdiv" if operator == "/" else "srem"), left, right
            )
        if operator in ARITHMETIC:
            self.fail(self.both(lanes, self.compute("icmp uge", right, 32)))
            return self.compute(ARITHMETIC[operator], left, self.compute("and", right, 31))
        self.fail(self.both(lanes, self.compute("icmp eq", right, 0)))
        # Doubles divide 32-bit numbers exactly enough, and in vectors. Only a divisor of -1 could overflow.
        odd = self.compute("icmp ult", self.compute("add", right, 1), 2)
        doubles = f"<{LANES} x double>"
        a, b = (
            self.let(f"sitofp {INTS} {_ints(x)} to {doubles}") for x in (left, self._choice(odd, 1, right))
        )
        quotient = self.let(f"fptosi {doubles} {self.let(f'fdiv {doubles} {a}, {b}')} to {INTS}")
        quotient = self._choice(odd, self.compute("sub", 0, left), quotient)
        return (
            quotient if operator == "/" else self.compute("sub", left, self.compute("mul", quotient, right))
        )


def _ints(value: Value) -> str:
    return f"splat (i32 {value})" if isinstance(value, int) else value

"""The text of a formula to a `Formula`. The atoms stay tokens, for the caller to give a meaning."""

from __future__ import annotations

from collections.abc import Container, Mapping, Sequence
from typing import NamedTuple

from iocheck.ltl.formula import Formula
from iocheck.ltl.property_file import Excerpt
from iocheck.ltl.scanner import ATOMS, Scanner
from iocheck.ltl.vocabulary import Vocabulary
from iocheck.text.cursor import Cursor
from iocheck.text.source import Token


class Grouping(NamedTuple):
    """How a tool orders the binary operators, loosest first from 0, and which of them group to the right."""

    precedences: Mapping[str, int]
    to_the_right: Container[str]

    @classmethod
    def of(cls, levels: Sequence[str], to_the_right: str = "") -> Grouping:
        precedences = {
            operator: precedence for precedence, level in enumerate(levels) for operator in level.split()
        }
        return cls(precedences, to_the_right.split())


OURS = Grouping.of(("<->", "->", "xor", "||", "&&", "U W R M"), "<-> -> U W R M")


def parse_formula(text: Excerpt, names: Vocabulary, grouping: Grouping = OURS) -> tuple[Formula, list[Token]]:
    """The formula, and a token for each of its atoms."""
    parser = _Parser(Cursor(Scanner(text, names).tokens()), grouping)
    formula = parser.formula(0)
    if parser.cursor.next.kind != "end":
        raise parser.cursor.unexpected("an operator or the end of the formula")
    return formula, [token for _, token in parser.atoms.values()]


class _Parser:
    def __init__(self, cursor: Cursor, grouping: Grouping) -> None:
        self.cursor = cursor
        self.grouping = grouping
        self._heights: dict[int, int] = {}
        self.atoms: dict[str, tuple[int, Token]] = {}

    def formula(self, lowest: int) -> Formula:
        cursor = self.cursor
        cursor.descend(1)
        left = self._operand()
        while (precedence := self.grouping.precedences.get(operator := cursor.next.kind, -1)) >= lowest:
            operands = [left]
            while (len(operands) == 1 or operator in ("&&", "||")) and cursor.accept(operator):
                operands.append(self.formula(precedence + (operator not in self.grouping.to_the_right)))
            left = self._made(operator, operands)
        cursor.descend(-1)
        return left

    def _made(self, operator: str, operands: list[Formula]) -> Formula:
        """A tree also grows to the left, where the cursor's depth does not follow it."""
        formula = Formula(operator, tuple(operands))
        height = self._heights[id(formula)] = 1 + max(self._heights.get(id(own), 0) for own in operands)
        self.cursor.check_depth(height)
        return formula

    def _operand(self) -> Formula:
        cursor = self.cursor
        if token := cursor.accept("!", "X", "F", "G"):
            cursor.descend(1)
            operand = self._operand()
            cursor.descend(-1)
            return self._made(token.kind, [operand])
        if token := cursor.accept("true", "false"):
            return Formula(token.kind)
        if token := cursor.accept(*ATOMS):
            return Formula("atom", atom=self.atoms.setdefault(token.text, (len(self.atoms), token))[0])
        if not cursor.accept("("):
            raise cursor.unexpected("a formula")
        # Six levels of operators can lie between two parentheses.
        cursor.descend(1)
        inner = self.formula(0)
        cursor.descend(-1)
        cursor.expect(")")
        return inner

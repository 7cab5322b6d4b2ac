"""The text of a formula to a `Formula`. The atoms stay tokens, for the caller to give a meaning."""

from __future__ import annotations

import re
from collections.abc import Container, Iterator, Mapping
from typing import NamedTuple

from iocheck.dve.lexer import Cursor
from iocheck.ltl.formula import Formula
from iocheck.text import limits
from iocheck.text.source import Source, SourceError, Token, printable

_TOKEN = re.compile(
    r"""(?P<blank>\s+|//[^\n]*|/\*.*?\*/)
      | (?P<quoted>"[^"]*")
      | (?P<symbol><->|->|&&|\|\||<>|\[\]|[!()XFGUWRV])
      | (?P<proposition>[a-z0-9_]+)
      | (?P<other>[A-Za-z0-9_]+|.)""",
    re.X | re.S,
)
_STATE_TEST = re.compile(r"([A-Za-z_][A-Za-z_0-9]{0,255})\.[A-Za-z_][A-Za-z_0-9]*")
_SPELLING = {"<>": "F", "[]": "G", "V": "R"}
_LEVELS = (("<->",), ("->",), ("||",), ("&&",), ("U", "W", "R"))


class Grouping(NamedTuple):
    """How a tool ranks the binary operators, loosest first from 0, and which of them group to the right."""

    ranks: Mapping[str, int]
    to_the_right: Container[str]


_RANKS = {operator: rank for rank, level in enumerate(_LEVELS) for operator in level}
OURS = Grouping(_RANKS, ("<->", "->", "U", "W", "R"))
DIVINE_2 = Grouping(dict.fromkeys(_RANKS, 0), ())


def _tokenize(source: Source, start: int, end: int, processes: Container[str]) -> Iterator[Token]:
    text, last = source.text, start
    while match := _TOKEN.match(text, start, end):
        kind, word = match.lastgroup or "", match[0]
        # In `GFork.free` only the model can tell the operators from the name.
        if test := _STATE_TEST.match(text, start, end):
            name = test[1]
            if name in processes or not any(name[i:] in processes for i in range(len(name))):
                kind, word = "state", test[0]
        if kind == "symbol" or word in ("true", "false"):
            kind = _SPELLING.get(word, word)
        token, start = Token(kind, word, source, start), start + len(word)
        if kind == "other":
            hint = (
                "the quotes are never closed"
                if word == '"'
                else 'write a DVE expression in quotes, as in "n == 1"'
            )
            raise SourceError(token, f"unexpected '{printable(word[:40])}' in a formula; {hint}")
        if kind != "blank":
            last = start
            yield token
    yield Token("end", "", source, last)


def parse_formula(
    source: Source, start: int, end: int, processes: Container[str], grouping: Grouping = OURS
) -> tuple[Formula, list[Token]]:
    """An atom's token has the kind `proposition`, `state` (for `P.s`) or `quoted`."""
    parser = _Parser(Cursor(_tokenize(source, start, end, processes)), grouping)
    formula = parser.formula(0)
    if parser.cursor.next.kind != "end":
        raise parser.cursor.unexpected("an operator or the end of the formula")
    return formula, [token for _, token in parser.atoms.values()]


class _Parser:
    def __init__(self, cursor: Cursor, grouping: Grouping) -> None:
        self.cursor, self.grouping = cursor, grouping
        self.atoms: dict[str, tuple[int, Token]] = {}

    def formula(self, lowest: int) -> Formula:
        cursor, depth = self.cursor, self.cursor.depth
        cursor.descend(1)
        left = self._operand()
        while (rank := self.grouping.ranks.get(operator := cursor.next.kind, -1)) >= lowest:
            operands = [left]
            while (len(operands) == 1 or operator in ("&&", "||")) and cursor.accept(operator):
                operands.append(self.formula(rank + (operator not in self.grouping.to_the_right)))
            left = Formula(operator, tuple(operands))
            # Where all ranks are equal, the tree grows deeper to the left with each operator.
            cursor.descend(self.grouping is not OURS)
        cursor.descend(depth - cursor.depth)
        return left

    def _operand(self) -> Formula:
        cursor = self.cursor
        if cursor.taken > limits.FORMULA_TOKENS:
            raise SourceError(
                cursor.next, f"the formula has more than the limit of {limits.FORMULA_TOKENS:,} tokens"
            )
        if token := cursor.accept("!", "X", "F", "G"):
            cursor.descend(1)
            operand = self._operand()
            cursor.descend(-1)
            return Formula(token.kind, (operand,))
        if token := cursor.accept("true", "false"):
            return Formula(token.kind)
        if token := cursor.accept("proposition", "state", "quoted"):
            return Formula("atom", atom=self.atoms.setdefault(token.text, (len(self.atoms), token))[0])
        if not cursor.accept("("):
            raise cursor.unexpected("a formula")
        # Five levels of operators can lie between two parentheses.
        cursor.descend(1)
        inner = self.formula(0)
        cursor.descend(-1)
        cursor.expect(")")
        return inner

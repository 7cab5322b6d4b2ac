"""Where an expression ends that stands in a formula without quotes."""

from __future__ import annotations

import re
from typing import NamedTuple

from iocheck.ltl.property_file import Excerpt
from iocheck.ltl.vocabulary import Vocabulary
from iocheck.text.comments import BLANK
from iocheck.text.source import SourceError, Token

_NAME = r"[A-Za-z_][A-Za-z_0-9]*"
_BRACKET = re.compile(r"""//[^\n]*|/\*(?s:.*?)\*/|"[^"]*"|[()\[\]]""")
_START = re.compile(
    rf"""{BLANK}(?:[-~](?!>){BLANK})*+(?:(?P<name>{_NAME})|(?P<number>[0-9]+)|(?P<text>"[^"]*")|\()"""
)
_ARGUMENTS = re.compile(rf"{BLANK}\(")
_INDEX = re.compile(rf"{BLANK}\\?\[(?!\])")
_MEMBER = re.compile(rf"(?:\\?\.|(?P<arrow>{BLANK}->{BLANK}))(?P<name>{_NAME})")
_ARITHMETIC = re.compile(rf"{BLANK}(<<|>>|[+*%]|-(?!>)|/(?!\\))")
_COMPARISON = re.compile(rf"{BLANK}(?:==|!=|<=(?!>)|>=|<(?![=>]|->)|>)")
_TRUTH = re.compile(r"[!=]=|(?<![<-])[<>](?![<>])|&&|\|\||!|\b(?:and|or|not|imply)\b")
_LIKE_AN_OPERATOR = re.compile(r"[XFGO]|(?:always|eventually|next|not)\Z")


class _Term(NamedTuple):
    end: int
    is_truth: bool


class Operands:
    """Each method takes an offset, and gives that of the end of what begins there."""

    def __init__(self, text: Excerpt, names: Vocabulary) -> None:
        self._source = text.source
        self._text = text.source.text
        self._end = text.end
        self._names = names
        self._closing: dict[int, int] = {}
        opened = []
        for match in _BRACKET.finditer(self._text, text.start, text.end):
            if match[0] in ("(", "["):
                opened.append(match.end())
            elif match[0] in (")", "]") and opened:
                self._closing[opened.pop()] = match.end()

    def comparison(self, start: int) -> int | None:
        left = self._side(start, certain=False)
        if not (left and (sign := _COMPARISON.match(self._text, left[0], self._end))):
            return None
        if not (right := self._side(sign.end(), certain=True)):
            raise self._error(sign.end(), "expected a number, a variable or a state after the comparison")
        if left[1] or right[1]:
            raise self._error(
                start, "'+' and '*' could be logical or arithmetic here; write '||' and '&&', or use quotes"
            )
        return right[0]

    def reference(self, name: str, end: int) -> int:
        """A name that ends at `end`, with its arguments, member and index."""
        return self._reference(name, end).end

    def _error(self, offset: int, message: str) -> SourceError:
        return SourceError(Token("text", "", self._source, offset), message)

    def _past(self, opening: re.Pattern[str], start: int) -> int:
        match = opening.match(self._text, start, self._end)
        return self._closing.get(match.end(), start) if match else start

    def _reference(self, name: str, end: int) -> _Term:
        names = self._names
        end = self._past(_ARGUMENTS, end) if names.takes_arguments(name) else end
        process = names.processes.get(name)
        definition = names.definitions.get(name)
        is_truth = bool(definition and name not in names.variables and not names.is_number(name))
        member = _MEMBER.match(self._text, end, self._end)
        if member and (not member["arrow"] or (process and not definition)):
            end = member.end()
            is_truth = bool(process and member["name"] in process.states)
        return _Term(self._past(_INDEX, end), is_truth)

    def _term(self, start: int, certain: bool) -> _Term | None:
        """Unless an operand is `certain`, a word that could be an operator is taken for one."""
        if not (match := _START.match(self._text, start, self._end)):
            return None
        if name := match["name"]:
            is_operator = not (certain or self._names.has(name)) and _LIKE_AN_OPERATOR.match(name)
            return None if is_operator else self._reference(name, match.end())
        if match["number"] or match["text"]:
            return _Term(match.end(), False) if certain or match["number"] else None
        end = self._closing.get(match.end())
        return (end and _Term(end, bool(_TRUTH.search(self._text, match.end(), end)))) or None

    def _side(self, start: int, certain: bool) -> tuple[int, bool] | None:
        """With True, `+` or `*` joins a truth value and a number, as it would two formulas."""
        if not (term := self._term(start, certain)):
            return None
        is_ambiguous = False
        while sign := _ARITHMETIC.match(self._text, term.end, self._end):
            if not (following := self._term(sign.end(), certain=sign[1] not in "+*")):
                break
            is_ambiguous |= sign[1] in "+*" and term.is_truth != following.is_truth
            term = following
        return term.end, is_ambiguous

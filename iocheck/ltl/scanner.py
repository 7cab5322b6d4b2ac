"""The text of a formula to tokens, in the notations of DiVinE, Spot, Spin and LTSmin at once.

Operands and binary operators take turns, so a word such as `release` is an operator only where one can stand.
"""

from __future__ import annotations

import re
from collections.abc import Iterator

from iocheck.ltl.operands import Operands
from iocheck.ltl.property_file import Excerpt
from iocheck.ltl.vocabulary import Vocabulary
from iocheck.text import limits
from iocheck.text.comments import BLANK
from iocheck.text.source import SourceError, Token, printable

ATOMS = ("proposition", "quoted", "reference", "comparison")
_UNARY = {
    "!": "! not",
    "X": "X O next",
    "F": "F <> eventually",
    "G": "G [] always",
}
_BINARY = {
    "<->": "<-> <=> equivalent",
    "->": "-> => implies imply",
    "xor": "xor ^",
    "||": "|| | \\/ + or",
    "&&": "&& & /\\ * and",
    "U": "U until stronguntil",
    "W": "W weakuntil",
    "R": "R V release",
    "M": "M",
}
_KINDS = {word: kind for kind, words in (_UNARY | _BINARY).items() for word in words.split()}


def _any_of(spellings: dict[str, str]) -> re.Pattern[str]:
    words = sorted(" ".join(spellings.values()).split(), key=len, reverse=True)
    return re.compile(
        "|".join(re.escape(word) + ("(?![a-z0-9_])" if word.islower() else "") for word in words)
    )


_BLANK = re.compile(BLANK)
_UNARY_OPERATOR = _any_of(_UNARY)
_BINARY_OPERATOR = _any_of(_BINARY)
_WORD = re.compile(r"[A-Za-z0-9_]+")
_LOWER = re.compile(r"[a-z0-9_]+")
_QUOTED = re.compile(r'"[^"]*"')
_STATE_TEST = re.compile(r"([A-Za-z_][A-Za-z_0-9]{0,255})\.[A-Za-z_]")
_OPERAND_AHEAD = re.compile(BLANK + r"""(?:[A-Za-z0-9_("]|!(?!=)|<>|\[\])""")
_WORD_AHEAD = re.compile(BLANK + r"([A-Za-z0-9_.]+)")
_BITWISE = re.compile(rf"[&|^*+]{BLANK}-?(\w+)")
_LONGEST_NAME = 256


class Scanner:
    def __init__(self, text: Excerpt, names: Vocabulary) -> None:
        self._source = text.source
        self._text = text.source.text
        self._start = text.start
        self._end = text.end
        self._names = names
        self._operands = Operands(text, names)

    def tokens(self) -> Iterator[Token]:
        """An operator's kind is its usual spelling. The last token has the kind `end`."""
        last = self._start
        wants_operand = True
        previous = ""
        for _ in range(limits.FORMULA_TOKENS + 1):
            start = self._match(_BLANK, last) or last
            if start >= self._end:
                yield Token("end", "", self._source, last)
                return
            kind, last = self._operand(start) if wants_operand else self._operator(start, previous)
            wants_operand = kind not in (*ATOMS, "true", "false", ")")
            previous = kind
            yield Token(kind, self._text[start:last], self._source, start)
        raise self._error(last, f"the formula has more than the limit of {limits.FORMULA_TOKENS:,} tokens")

    def _match(self, pattern: re.Pattern[str], start: int) -> int | None:
        match = pattern.match(self._text, start, self._end)
        return match.end() if match else None

    def _error(self, offset: int, message: str) -> SourceError:
        return SourceError(Token("text", "", self._source, offset), message)

    def _operator(self, start: int, previous: str) -> tuple[str, int]:
        text = self._text
        mask = _BITWISE.match(text, start, self._end) if previous == "reference" else None
        if mask and self._names.is_number(mask[1]):
            raise self._error(
                start, f"'{text[start]}' joins formulas here; put an expression on numbers in quotes"
            )
        if end := self._match(_BINARY_OPERATOR, start):
            return _KINDS[text[start:end]], end
        if text[start] == "=":
            raise self._error(start, "unexpected '='; a comparison is written as in n == 1")
        return ")" if text[start] == ")" else "other", self._match(_WORD, start) or start + 1

    def _operand(self, start: int) -> tuple[str, int]:
        text = self._text
        if end := self._operands.comparison(start):
            return "comparison", end
        if end := self._match(_QUOTED, start):
            return "quoted", end
        if (end := self._match(_WORD, start)) and (found := self._word(start, end)):
            return found
        if end := self._match(_UNARY_OPERATOR, start):
            return _KINDS[text[start:end]], end
        if text[start] == '"':
            raise self._error(start, "the quotes are never closed")
        if not text[start].isascii():
            raise self._error(
                start, f"unexpected character '{printable(text[start])}' (U+{ord(text[start]):04X})"
            )
        return "(" if text[start] == "(" else "other", start + 1

    def _word(self, start: int, end: int) -> tuple[str, int] | None:
        """The atom that the word is or begins with. None if it begins with an operator."""
        names = self._names
        word = self._text[start:end]
        if test := _STATE_TEST.match(self._text, start, self._end):
            if word in names.processes or not any(word[i:] in names.processes for i in range(len(test[1]))):
                return self._atom(word, end, is_reference=True)
        elif word in names.definitions and word not in "XFGO":
            return self._atom(word, end)
        has_operand = self._has_operand_at(end)
        if _KINDS.get(word) in _UNARY and (has_operand or not names.has(word)):
            return None
        if names.has(word) and not self._is_of_operators_and_definitions(word, has_operand):
            return self._atom(word, end)
        name = self._name_in(word)
        rest = word.lstrip("XFGO")
        if name and not self._is_of_operators_and_definitions(name, has_operand=True):
            return self._atom(name, start + len(name))
        if rest != word and (not rest[:1].isupper() or any(map(self._name_in, _tails(word)))):
            return None
        lower = _LOWER.match(word)
        name = name or (lower[0] if lower and word[lower.end() : lower.end() + 1] in "UWRVM" else word)
        return self._atom(name, start + len(name))

    def _has_operand_at(self, start: int) -> bool:
        word = _WORD_AHEAD.match(self._text, start, self._end)
        is_operator = word and _KINDS.get(word[1]) in _BINARY and word[1] not in self._names.definitions
        return bool(self._match(_OPERAND_AHEAD, start)) and not is_operator

    def _is_of_operators_and_definitions(self, word: str, has_operand: bool) -> bool:
        parts = [part for part in re.split("[XFGUWRV]+", word) if part]
        is_known = all(part in self._names.definitions or part in ("true", "false") for part in parts)
        return parts != [word] and is_known and (has_operand or not word[-1].isupper())

    def _name_in(self, word: str) -> str | None:
        """A known name that is the word, or is followed in it by a binary operator."""
        cuts = [i for i, letter in enumerate(word[:_LONGEST_NAME]) if letter in "UWRVM"]
        starts = [word[:i] for i in reversed([*cuts, len(word)])]
        defined = (name for name in starts if name in self._names.definitions)
        return next(defined, None) or next(filter(self._names.has, starts), None)

    def _atom(self, name: str, end: int, is_reference: bool = False) -> tuple[str, int]:
        names = self._names
        if not is_reference:
            if name in ("true", "false"):
                return name, end
            if name in ("0", "1") and name not in names.definitions:
                return ("true" if name == "1" else "false"), end
        whole = self._operands.reference(name, end)
        is_plain = whole == end and (name in names.definitions or name in names.macros or not names.has(name))
        return "proposition" if is_plain else "reference", whole


def _tails(word: str) -> Iterator[str]:
    """What is left after one unary operator or more."""
    operators = len(word) - len(word.lstrip("XFGO"))
    return (word[i : i + _LONGEST_NAME] for i in range(1, min(operators, limits.NESTING) + 1))

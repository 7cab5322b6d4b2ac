"""A cursor over words, which can look ahead, and what all of Promela's parsers know of them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from iocheck.languages.promela.words import Word, Written, written
from iocheck.text import limits
from iocheck.text.cursor import Cursor
from iocheck.text.source import SourceError, Token, printable

_LEVELS = ("||", "&&", "|", "^", "&", "== !=", "< <= > >=", "<< >>", "+ -", "* / %")
PRECEDENCES = {operator: level for level, operators in enumerate(_LEVELS) for operator in operators.split()}
_ESCAPES = {"n": "\n", "r": "\r", "t": "\t", "f": "\f"}


def unescaped(letter: str) -> str:
    """What a backslash and this letter stand for."""
    return _ESCAPES.get(letter, letter)


def character_value(word: Token) -> int:
    inside = word.text[1:-1]
    return ord(unescaped(inside[1]) if len(inside) == 2 else inside)


class Words(Cursor):
    """The last word must have the kind `end`. Keywords have the kind `name`, and are told by their text."""

    next: Word

    def __init__(self, words: Sequence[Word], room: int = limits.TOKENS) -> None:
        self._words = words
        self._spent = 0
        self.position = 0
        super().__init__(iter(words), room)

    def take(self) -> Word:
        word = self.next
        super().take()
        self.position = min(self.position + 1, len(self._words) - 1)
        return word

    def spend(self, at: Token, words: int) -> None:
        """Count words that are about to be read, so that there is no making far too many."""
        self._spent += words
        if self._spent > limits.TOKENS:
            limit = f"the limit of {limits.TOKENS:,} tokens"
            raise SourceError(at, f"with its inlines expanded, the text has more than {limit}")

    def ahead(self, distance: int = 1) -> Word:
        return self._words[min(self.position + distance, len(self._words) - 1)]

    @property
    def last(self) -> Word:
        return self._words[self.position - 1]

    def since(self, position: int) -> Sequence[Word]:
        return self._words[position : self.position]

    def written_since(self, position: int) -> Written:
        return written(self.since(position))

    def expect_word(self, word: str, *others: str) -> Word:
        """`others` could have come instead."""
        if self.next.text != word:
            raise self.unexpected(" or ".join(f"'{own}'" for own in (*others, word)), word)
        return self.take()

    def unexpected(self, wanted: str, *words: str) -> SourceError:
        word = self.next
        if word.kind != "other":
            return super().unexpected(wanted, *words)
        if word.text == '"':
            return SourceError(word, "the quotes are never closed")
        return SourceError(word, f"unexpected character '{printable(word.text)}' (U+{ord(word.text):04X})")

    def enclosed(self, opener: str, closer: str) -> Sequence[Word]:
        """The words between a pair of brackets."""
        first = self.expect(opener)
        start = self.position
        depth = 0
        while depth or self.next.kind != closer:
            if self.next.kind == "end":
                raise SourceError(first, f"this '{opener}' is never closed")
            kind = self.take().kind
            if kind in (opener, closer):
                depth += 1 if kind == opener else -1
        inside = self.since(start)
        self.take()
        return inside

    @contextmanager
    def reading(self, words: Sequence[Word]) -> Iterator[None]:
        """For a while, read these instead."""
        outer = self._words
        position = self.position
        self._go_to(words, 0)
        yield
        self._go_to(outer, position)

    def _go_to(self, words: Sequence[Word], position: int) -> None:
        self._words = words
        self.position = position
        self.continue_with(map(words.__getitem__, range(position, len(words))))

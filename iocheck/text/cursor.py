"""A cursor over tokens, for the parsers of models and formulas."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import TypeVar

from iocheck.errors import suggestion
from iocheck.text import limits
from iocheck.text.source import SourceError, Token, printable

T = TypeVar("T")


class TooLongToRead(Exception):
    """The memory allows fewer than the text's `tokens` tokens."""

    def __init__(self, tokens: int) -> None:
        self.tokens = tokens


class Cursor:
    """The kind of a keyword or symbol must be its own text, and that of the last token `end`."""

    def __init__(self, tokens: Iterator[Token], room: int = limits.TOKENS) -> None:
        self._room = min(room, limits.TOKENS)
        self.taken = 0
        self.depth = 0
        self.deepest = 0
        self.continue_with(tokens)

    def continue_with(self, tokens: Iterator[Token]) -> None:
        self._tokens = tokens
        self.next = next(tokens)

    def take(self) -> Token:
        token = self.next
        self.next = next(self._tokens, token)
        self.taken += 1
        if self.taken > self._room:
            if self._room < limits.TOKENS:
                raise TooLongToRead(
                    self.taken + sum(1 for _ in islice(self._tokens, limits.TOKENS - self.taken))
                )
            raise SourceError(token, f"the text has more than the limit of {limits.TOKENS:,} tokens")
        return token

    def accept(self, *kinds: str) -> Token | None:
        return self.take() if self.next.kind in kinds else None

    def accept_word(self, word: str) -> Token | None:
        """For a word that is a keyword only here."""
        return self.take() if self.next.text == word else None

    def expect(self, *kinds: str) -> Token:
        if self.next.kind not in kinds:
            names = {"name": "a name", "quoted": "text in quotes", "end": "the end of the text"}
            raise self.unexpected(" or ".join(names.get(kind, f"'{kind}'") for kind in kinds), *kinds)
        return self.take()

    def unexpected(self, wanted: str, *words: str) -> SourceError:
        token = self.next
        found = "the end of the text" if token.kind == "end" else f"'{printable(token.text[:40])}'"
        hint = suggestion(token.text, set(words) - {"name", "end"}) if token.kind == "name" else ""
        if "name" in words and token.kind == token.text and token.text.isidentifier():
            hint = ", which is a keyword"
        return SourceError(token, f"expected {wanted}, found {found}{hint}")

    def separated(self, item: Callable[[], T], closer: str) -> list[T]:
        """One item or more, with commas between them, and then `closer`."""
        items = [item()]
        while self.expect(",", closer).kind == ",":
            items.append(item())
        return items

    def descend(self, levels: int) -> None:
        """Bounds the depth of the tree, and with it the recursion of every later pass."""
        self.depth += levels
        if self.depth > self.deepest:
            self.deepest = self.depth
            self.check_depth(self.depth)

    def check_depth(self, depth: int) -> None:
        if depth > limits.NESTING:
            raise SourceError(self.next, f"nesting is deeper than the limit of {limits.NESTING} levels")

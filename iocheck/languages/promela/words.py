"""The words of a text, for the preprocessor and the parser alike."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from iocheck.text.source import Source, SourceError, Token

_SPLICE = r"\\[ \t]*\n"
_WORD = re.compile(
    rf"""(?P<newline>\n)
    | (?P<blank>[^\S\n]+ | {_SPLICE} | //(?:{_SPLICE}|[^\n])* | /\*.*?\*/ | \*/(?![*/]))
    | (?P<name>[A-Za-z_][A-Za-z_0-9]*)
    | (?P<number>[0-9][A-Za-z_0-9]*)
    | (?P<string>"(?:\\.|[^"\\\n])*")
    | (?P<character>'(?:\\[^\n]|[^'\\\n])')
    | (?P<unclosed>/\*)
    | (?P<symbol><->|->|::|\.\.|\+\+|--|<<|>>|<=|>=|==|!=|&&|\|\||\?\?|!!|\#\#|/\\(?![ \t]*\n)|\\/
        |[-+*/%&|^~!<>=?:;,.@\#(){{}}\[\]])
    | (?P<other>.)""",
    re.X | re.S,
)


@dataclass(eq=False)
class Invocation:
    """A macro's use in a file, which ends before the offset `end`. It gave `words` words."""

    end: int
    words: int = 0


class Word(Token):
    """The kind of a symbol is its own text. A word from a macro has the position of the outermost macro's name."""

    # Whether there is white space before it, and whether it is the first of its line, as a directive must be.
    is_spaced = True
    is_first = False
    # Whether it stands on a later line than the word before it.
    breaks_line = False
    invocation: Invocation | None = None
    # The macros that it has come from, which it must not call again.
    macros: frozenset[str] = frozenset()
    # If it is an argument of an inline: the length of the parameter's name, in whose place it stands.
    replaces: int = 0

    def moved(self, to: Token) -> Word:
        word = Word(self.kind, self.text, to.source, to.offset)
        word.is_spaced = self.is_spaced
        word.macros = self.macros
        return word

    @property
    def end(self) -> int:
        """The offset after what is written for it."""
        return self.invocation.end if self.invocation else self.offset + (self.replaces or len(self.text))


def scan(source: Source, start: int = 0, end: int | None = None) -> Iterator[Word]:
    """The last has the kind `end`. What is no word at all has the kind `other`, since it may yet be skipped."""
    end = len(source.text) if end is None else end
    is_spaced = False
    is_first = True
    last = start
    for match in _WORD.finditer(source.text, start, end):
        kind = match.lastgroup or ""
        if kind in ("newline", "blank"):
            is_spaced = True
            is_first |= kind == "newline"
            continue
        word = Word(match[0] if kind == "symbol" else kind, match[0], source, match.start())
        if kind == "unclosed":
            raise SourceError(word, "this comment is never closed")
        word.is_spaced = is_spaced
        word.is_first = is_first
        is_spaced = False
        is_first = False
        last = match.end()
        yield word
    word = Word("end", "", source, last)
    word.is_first = True
    yield word


def joined_text(words: Sequence[Word]) -> str:
    return "".join(f" {word.text}" if word.is_spaced else word.text for word in words).lstrip()


class Written(NamedTuple):
    """Where a piece of a model begins, where its last character is, and its text on one line."""

    first: Token
    last: Token
    text: str


def written(words: Sequence[Word]) -> Written:
    """A macro's use is shown as it is written, unless it gives more than these words."""
    pieces = []
    position = 0
    while position < len(words):
        word = words[position]
        own = word.invocation
        last = position + own.words - 1 if own else position
        if own and last < len(words) and all(other.invocation is own for other in words[position : last + 1]):
            text = joined_text(list(scan(word.source, word.offset, own.end))[:-1])
            position = last + 1
        else:
            text = word.text
            position += 1
        pieces.append(f" {text}" if word.is_spaced else text)
    first = words[0]
    last_word = words[-1] if words[-1].source is first.source and words[-1].end > first.offset else first
    return Written(first, Token("text", "", first.source, last_word.end - 1), "".join(pieces).lstrip())

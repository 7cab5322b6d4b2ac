"""Murphi's words, and a cursor that can look ahead."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from iocheck.errors import suggestion
from iocheck.ltl.property_file import Excerpt
from iocheck.text import limits
from iocheck.text.cursor import Cursor
from iocheck.text.source import SourceError, Token, printable

# The kind of the keyword `end`, since the cursor's `end` is that of the text.
END = "END"
_BLOCKS = "alias exists for forall function if procedure record rule ruleset startstate switch while"
KEYWORDS = frozenset(
    (
        f"{_BLOCKS} array assert begin boolean by case clear const do else elsif enum error false invariant isundefined "
        "of put return scalarset then to true type undefine var"
    ).split()
    + [f"end{block}" for block in _BLOCKS.split()]
)
# Only one of the two tools reserves each of these, so they are names in a model that declares them.
SOFT_KEYWORDS = frozenset(
    [
        "assume",
        "cangetto",
        "choose",
        "cover",
        "endchoose",
        "ismember",
        "liveness",
        "multiset",
        "multisetadd",
        "multisetcount",
        "multisetremove",
        "multisetremovepred",
        "real",
        "undefined",
        "union",
    ]
)
_SPELLINGS = {
    **{"==": "=", "≔": ":=", "≠": "!=", "≤": "<=", "≥": ">=", "∧": "&&", "∨": "||", "¬": "!"},  # noqa: RUF001
    **{"→": "->", "⇒": "==>", "∀": "forall", "∃": "exists", "×": "*", "÷": "/", "−": "-"},  # noqa: RUF001
}
_WORD = re.compile(
    rf"""(?P<blank> \s+ | --[^\n]* | /\*.*?\*/ )
    | (?P<name> [A-Za-z_][A-Za-z_0-9]* )
    | (?P<real> [0-9]+\.(?!\.)[0-9]*(?:[eE][-+]?[0-9]+)? )
    | (?P<number> 0[xX][0-9a-fA-F]+ | [0-9]+ )
    | (?P<string> "(?:[^"\\]|\\.)*+" | "[^"\n]*" | “[^”]*” )
    | (?P<symbol> ==> | <-> | := | \.\. | -> | [<>!=]= | << | >> | && | \|\|
        | (?!/\*)[-+*/%<>=!&|^~?:;,.(){{}}\[\]{"".join(own for own in _SPELLINGS if len(own) == 1)}] )""",
    re.X | re.S,
)


def scan(text: Excerpt) -> Iterator[Token]:
    """The last has the kind `end`."""
    source, offset, end = text
    while offset < end:
        match = _WORD.match(source.text, offset, end)
        if match is None:
            raise SourceError(Token("text", "", source, offset), _stray(source.text[offset : offset + 2]))
        kind = match.lastgroup or ""
        word = match[0]
        if kind == "real":
            raise SourceError(Token(kind, word, source, offset), "real numbers are not supported")
        if kind == "symbol":
            kind = _SPELLINGS.get(word, word)
        elif kind == "name" and word.lower() in KEYWORDS:
            kind = word.lower()
        elif kind == "name" and word.lower() == "end":
            kind = END
        if kind != "blank":
            yield Token(kind, word, source, offset)
        offset = match.end()
    yield Token("end", "", source, len(source.text[:end].rstrip()))


def _stray(text: str) -> str:
    if text == "/*":
        return "this comment is never closed"
    if text[0] in '"“':
        return "this text in quotes is never closed"
    hint = "; Murphi has no preprocessor, and -D replaces a constant" if text[0] == "#" else ""
    return f"unexpected character '{printable(text[0])}'{hint}"


class Span(NamedTuple):
    """Some consecutive tokens."""

    tokens: Sequence[Token]
    start: int
    stop: int

    @property
    def first(self) -> Token:
        return self.tokens[self.start]

    @property
    def ends(self) -> tuple[Token, Token]:
        """The first token, and the position of the last letter."""
        last = self.tokens[self.stop - 1]
        return self.first, last._replace(offset=last.offset + len(last.text) - 1)

    @property
    def text(self) -> str:
        """On one line, and without comments."""
        pieces = [self.first.text]
        for before, token in itertools.pairwise(self.tokens[self.start : self.stop]):
            touches = before.source is token.source and before.offset + len(before.text) == token.offset
            pieces.append(token.text if touches else f" {token.text}")
        return "".join(pieces)


class Words(Cursor):
    """`declared` has the names that are no soft keywords."""

    def __init__(
        self, tokens: Iterable[Token], declared: Iterable[str] = (), room: int = limits.TOKENS
    ) -> None:
        rest = iter(tokens)
        self._listed = list(itertools.islice(rest, min(room, limits.TOKENS) + 2))
        self.declared = set(declared)
        super().__init__(itertools.chain(self._listed, rest), room)

    def ahead(self, distance: int = 1) -> Token:
        return self._listed[min(self.taken + distance, len(self._listed) - 1)]

    def since(self, start: int) -> Span:
        return Span(self._listed, start, self.taken)

    @property
    def word(self) -> str:
        """The kind of the next token, or the soft keyword that it is."""
        token = self.next
        is_soft = (
            token.kind == "name" and token.text.lower() in SOFT_KEYWORDS and token.text not in self.declared
        )
        return token.text.lower() if is_soft else token.kind

    def is_declaration(self) -> bool:
        return self.next.kind == "name" and self.ahead().kind in (":", ",")

    def new_name(self) -> Token:
        name = self.expect("name")
        self.declared.add(name.text)
        return name

    def skip_semicolons(self) -> None:
        while self.accept(";"):
            pass

    def close(self, block: str, opening: Token) -> None:
        if self.word not in (END, f"end{block}"):
            raise self.unexpected(
                f"'end' for the '{opening.text}' of line {opening.line}", "end", f"end{block}"
            )
        self.take()

    def unexpected(self, wanted: str, *words: str) -> SourceError:
        token = self.next
        if "name" in words and (token.kind in KEYWORDS or token.kind == END):
            return SourceError(token, f"expected {wanted}, found '{token.text}', which is a keyword")
        if token.kind == "name" and not suggestion(token.text, words):
            words = ()
        return super().unexpected(wanted, *words)

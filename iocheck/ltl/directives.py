"""The `#define` and `#property` lines of a file, each with the lines that go on with it.

To DiVinE every other line is a comment, so prose may stand anywhere. A line is taken for more than that only
where it plainly is.
"""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterator
from typing import NamedTuple

from iocheck.text.comments import COMMENT
from iocheck.text.source import Source, SourceError, Token

DEFINE = "define"
PROPERTY = "property"
_DIRECTIVE = re.compile(r"[ \t]*#(define|property)(?![A-Za-z0-9_])[ \t]*", re.I)
_FIRST_WORD = re.compile(r"[ \t]*(#*[ \t]*)([A-Za-z]\w*)(.*)")
# How alike a word must be to a directive's, in the measure of `difflib`.
_NEAR = 0.72

_BINARY_WORDS = "and|or|imply|implies|xor|equivalent|until|stronguntil|weakuntil|release"
_UNARY_WORDS = "not|always|eventually|next"
_OPERATOR_WORD = re.compile(rf"{_BINARY_WORDS}|{_UNARY_WORDS}|[UWRVM]|[XFGO]+")
# No comment begins with one of these, while it may with a bullet or a word.
_LOGICAL_START = re.compile(r"\s*(&&|\|\||->|=>|<->|<=>|/\\|\\/)")
_BINARY_START = re.compile(rf"\s*([-+*/%&|^=]|!=|<(?!>)|>|({_BINARY_WORDS})\b)")
_TEMPORAL_START = re.compile(r"\s*[UWRVM][XFGO]*(\w*)")
_OPERATOR_AT_END = re.compile(rf"([-+*/%&|^=<>!~,.\\]|\[\]|\b({_BINARY_WORDS}|{_UNARY_WORDS})|[XFGOUWRVM])$")
_RULE = re.compile(r"\s*[-=*+~<>^|/]{3,}(\s|$)")
_NEIGHBOURS = re.compile(r"(\w+)[,:;]?\s+(?=(\w+))")
_CODE = re.compile(r"&&|\|\||->|[=!<>]=|\[\]|<>|\b[XFG]+ ?[(!]|\b[FG]+ ?[a-z]\w*\s*$|\w\.\w|\s[UWR<>]\s")


class Directive(NamedTuple):
    """`line` is where its first line begins, and `start` where the text after its word does."""

    word: str
    line: int
    start: int
    end: int


class Directives(NamedTuple):
    """In `source`, a backslash that joins two lines has become a blank."""

    source: Source
    listed: list[Directive]
    warnings: list[tuple[Token, str]]


class _Line(NamedTuple):
    """In `code` the comments are blank."""

    start: int
    code: str

    @property
    def end(self) -> int:
        return self.start + len(self.code)


def blanked(text: str) -> str:
    return re.sub(r"[^\n]", " ", text)


def find_directives(source: Source) -> Directives:
    """Raises `SourceError` at a word that is nearly a directive's."""
    heads = [head for start in source.line_starts if (head := _DIRECTIVE.match(source.text, start))]
    reader = _Reader(source, heads)
    starts = [*(head.start() for head in heads), len(source.text)]
    reader.look_at_comments(_lines(source.text, 0, starts[0]))
    listed = [reader.directive(head, end) for head, end in zip(heads, starts[1:], strict=True)]
    return Directives(Source(source.name, "".join(reader.characters)), listed, reader.warnings)


def _lines(text: str, start: int, end: int) -> Iterator[_Line]:
    code = COMMENT.sub(lambda comment: blanked(comment[0]), text[start:end])
    for line in code.split("\n"):
        if line.strip():
            yield _Line(start, line)
        start += len(line) + 1


class _Reader:
    def __init__(self, source: Source, heads: list[re.Match[str]]) -> None:
        self.characters = list(source.text)
        self.warnings: list[tuple[Token, str]] = []
        self._source = source
        self._names = set(re.findall(r"^[ \t]*#define[ \t]+(\w+)", source.text, re.M | re.I))
        # Without a `#property`, the lines that are no directives are the formula.
        self._has_comments = any(head[1].lower() == PROPERTY for head in heads)

    def directive(self, head: re.Match[str], limit: int) -> Directive:
        text = self._source.text
        word = head[1].lower()
        last, *others = _lines(text, head.start(), limit)
        code = last.code[head.end() - head.start() :].rstrip()
        taken = 0
        for line in others:
            if not self._goes_on(word, code, line.code):
                break
            if code.endswith("\\"):
                self.characters[last.start + len(last.code.rstrip()) - 1] = " "
                code = code[:-1]
            code = f"{code} {line.code.strip()}"
            last = line
            taken += 1
        self.look_at_comments(iter(others[taken:]))
        return Directive(word, head.start(), head.end(), last.end)

    def _goes_on(self, word: str, before: str, line: str) -> bool:
        if before.endswith("\\") or _LOGICAL_START.match(line):
            return True
        if _is_prose(line) or _RULE.match(line) or line.lstrip().startswith("#"):
            return False
        is_empty = len(before.split()) <= (1 if word == DEFINE else 0) and re.fullmatch(
            r"\w*", before.strip()
        )
        if is_empty:
            return self._has_comments
        if _is_unfinished(before, word):
            return True
        if word == PROPERTY and (operator := _TEMPORAL_START.match(line)):
            return not operator[1] or re.split("[UWRVM]", operator[1])[0] in self._names
        # A formula of its own may begin with a sign.
        if not self._has_comments and line.lstrip().startswith("-"):
            return False
        return bool(_BINARY_START.match(line))

    def look_at_comments(self, lines: Iterator[_Line]) -> None:
        for line in lines:
            at = Token("text", "", self._source, line.end - len(line.code.lstrip()))
            if meant := _directive_meant(line.code, self._has_comments):
                written, word = meant
                raise SourceError(
                    at,
                    f"'{written[:40]}' is no directive; did you mean '#{word}'? "
                    "If it is a comment, begin it with '//'",
                )
            if self._has_comments and not _is_prose(line.code) and _CODE.search(line.code):
                note = "this line is read as a comment; if it is one, begin it with '//'"
                self.warnings.append((at, note))


def _is_prose(text: str) -> bool:
    """Whether two operands follow each other, which they never do in a formula."""
    pairs = _NEIGHBOURS.findall(re.sub(r'"[^"]*"', "", text))
    return any(not any(map(_is_operator, pair)) for pair in pairs)


def _is_operator(word: str) -> bool:
    # Operators need no space beside a lower-case name, as in `aU b` and `a Ub`.
    is_joined = re.fullmatch(r"[a-z0-9_]+[UWRV][XFGO]*|[UWRV][XFGO]*[a-z]\d*", word)
    return bool(_OPERATOR_WORD.fullmatch(word) or is_joined)


def _is_unfinished(code: str, word: str) -> bool:
    is_open = code.count("(") > code.count(")") or code.count("[") > code.count("]") or code.count('"') % 2
    # In a definition a capital is a name, as in `x < M`.
    is_name = word == DEFINE and code[-1].isupper()
    return bool(is_open or (_OPERATOR_AT_END.search(code) and not is_name))


def _directive_meant(line: str, has_comments: bool) -> tuple[str, str] | None:
    """The beginning of a line that is nearly a directive, and that directive's word."""
    if not (parts := _FIRST_WORD.match(line)):
        return None
    mark, written, rest = parts.groups()
    for word in (PROPERTY, DEFINE):
        own = written.lower()
        is_near = difflib.SequenceMatcher(None, own[:20], word).ratio() >= _NEAR
        is_near |= own.startswith(word) or (len(own) >= 3 and word.startswith(own))
        body = rest.split(None, 1)[-1] if word == DEFINE and rest.strip() else rest
        if not is_near or _is_prose(body):
            continue
        # After a space or without the sign, the word may as well begin a heading.
        if mark == "#" or ((mark or has_comments) and _CODE.search(body)):
            return mark + written, word
    return None


def without(source: Source, directives: list[Directive]) -> Source:
    pieces = []
    done = 0
    for directive in directives:
        pieces += [source.text[done : directive.line], blanked(source.text[directive.line : directive.end])]
        done = directive.end
    return Source(source.name, "".join(pieces) + source.text[done:])

"""`.ltl` files: definitions and numbered formulas."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import NamedTuple

from iocheck.dve.lexer import BLANK
from iocheck.text.source import Source, SourceError, Token

_DIRECTIVE = re.compile(r"^[ \t]*#(define|property)(?![A-Za-z0-9_])[ \t]*(.*)$", re.M)
# In `#define a(x) == 1` and `#define a(x) - 1` the parentheses begin the expression.
_HEAD = re.compile(
    r"""([A-Za-z0-9_]*)
    (?: \( \s*([A-Za-z_]\w* (?:\s*,\s*[A-Za-z_]\w*)*) \s*\) (?=\s*(?!(?:and|or|imply)\b|!=)[-\w(!~]) )?""",
    re.X | re.A,
)
# How Spin's models hold a formula.
_BLOCK = re.compile(rf"{BLANK}ltl\b\s*\w*\s*\{{([^{{}}]*)\}}{BLANK}\Z")


class Excerpt(NamedTuple):
    source: Source
    start: int
    end: int

    @classmethod
    def of(cls, name: str, text: str) -> Excerpt:
        """The whole of a text that is not a file, such as an option's value."""
        return cls(Source(name, text), 0, len(text))

    @property
    def text(self) -> str:
        return self.source.text[self.start : self.end].strip()

    @property
    def at(self) -> Token:
        return Token("text", "", self.source, self.start)


class Definition(NamedTuple):
    parameters: tuple[str, ...]
    body: Excerpt

    def heading(self, name: str) -> str:
        return f"{name}({','.join(self.parameters)})" if self.parameters else name


def definitions_from(texts: Mapping[str, str]) -> dict[str, Definition]:
    """From each definition's heading and body."""
    heads = ((re.findall(r"\w+", heading) or [""], text) for heading, text in texts.items())
    return {name: Definition(tuple(rest), Excerpt.of(name, text)) for (name, *rest), text in heads}


class PropertyFile(NamedTuple):
    definitions: dict[str, Definition]
    formulas: list[Excerpt]


def parse_property_file(source: Source) -> PropertyFile:
    """Definitions are read only when a formula uses them."""
    result = PropertyFile({}, [])
    for line in _DIRECTIVE.finditer(source.text):
        rest = Excerpt(source, *line.span(2))
        if line[1] == "property":
            result.formulas.append(rest)
            continue
        head = _HEAD.match(line[2])
        if not (head and (name := head[1])) or name in ("true", "false"):
            raise SourceError(rest.at, "expected a definition's name, of letters, digits and '_'")
        parameters = tuple(re.findall(r"\w+", head[2] or ""))
        body = line[2][head.end() :]
        if body.lstrip().startswith("-") and set(parameters).isdisjoint(re.findall(r"\w+", body)):
            parameters, body = (), line[2][len(name) :]
        if len(set(parameters)) < len(parameters):
            raise SourceError(rest.at, f"two parameters of '{name}' have the same name")
        own = Definition(parameters, rest._replace(start=rest.end - len(body)))
        first = result.definitions.setdefault(name, own)
        if (first.parameters, first.body.text) != (parameters, own.body.text):
            raise SourceError(rest.at, f"proposition '{name}' is already defined as something else")
    return result


def formula_of(source: Source) -> tuple[Excerpt, bool]:
    """A file that is one formula, apart from its definitions; and whether that stands in Spin's `ltl` block."""
    # With blanks in their place, positions stay true.
    text = _DIRECTIVE.sub(lambda line: " " * len(line[0]), source.text)
    block = _BLOCK.match(text)
    return Excerpt(Source(source.name, text), *(block.span(1) if block else (0, len(text)))), bool(block)

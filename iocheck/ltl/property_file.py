"""`.ltl` files: definitions and numbered formulas."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import NamedTuple

from iocheck.text.comments import BLANK
from iocheck.text.source import Source, SourceError, Token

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
    """`rest` is the file with blanks in the place of its directives."""

    definitions: dict[str, Definition]
    formulas: list[Excerpt]
    rest: Source
    warnings: list[tuple[Token, str]]

    def formula(self) -> tuple[Excerpt, bool]:
        """For a file that is one formula and its definitions. With True, that stands in Spin's `ltl` block."""
        block = _BLOCK.match(self.rest.text)
        return Excerpt(self.rest, *(block.span(1) if block else (0, len(self.rest.text)))), bool(block)

    def refuse_clashes(self, earlier: PropertyFile) -> None:
        for name, own in self.definitions.items():
            _refuse_clash(name, own, earlier.definitions.get(name, own), own.body.at)


def _refuse_clash(name: str, own: Definition, first: Definition, at: Token) -> None:
    if (first.parameters, first.body.text) != (own.parameters, own.body.text):
        raise SourceError(at, f"proposition '{name}' is already defined as something else")


def parse_property_file(written: Source) -> PropertyFile:
    """Definitions are read only when a formula uses them."""
    # A run without such a file starts sooner without that module's patterns.
    from iocheck.ltl.directives import PROPERTY, find_directives, without

    source, directives, warnings = find_directives(written)
    definitions: dict[str, Definition] = {}
    formulas = []
    for directive in directives:
        text = Excerpt(source, directive.start, directive.end)
        if directive.word == PROPERTY:
            formulas.append(text)
            continue
        name, own = _definition(text)
        _refuse_clash(name, own, definitions.setdefault(name, own), text.at)
    return PropertyFile(definitions, formulas, without(source, directives), warnings)


def _definition(text: Excerpt) -> tuple[str, Definition]:
    whole = text.source.text[text.start : text.end]
    head = _HEAD.match(whole)
    if not (head and (name := head[1])) or name in ("true", "false"):
        raise SourceError(text.at, "expected a definition's name, of letters, digits and '_'")
    parameters = tuple(re.findall(r"\w+", head[2] or ""))
    body = whole[head.end() :]
    if body.lstrip().startswith("-") and set(parameters).isdisjoint(re.findall(r"\w+", body)):
        parameters = ()
        body = whole[len(name) :]
    if len(set(parameters)) < len(parameters):
        raise SourceError(text.at, f"two parameters of '{name}' have the same name")
    return name, Definition(parameters, text._replace(start=text.end - len(body)))

"""`.ltl` files: named propositions and numbered formulas."""

from __future__ import annotations

import re
from typing import NamedTuple

from iocheck.text.source import Source, SourceError, Token

_DIRECTIVE = re.compile(r"^[ \t]*#(define|property)(?![A-Za-z0-9_])[ \t]*(.*)$", re.M)
_NAME = re.compile(r"[A-Za-z0-9_]*")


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


class PropertyFile(NamedTuple):
    definitions: dict[str, Excerpt]
    formulas: list[Excerpt]


def parse_property_file(source: Source) -> PropertyFile:
    """Definitions are read only when a formula uses them."""
    result = PropertyFile({}, [])
    for line in _DIRECTIVE.finditer(source.text):
        rest = Excerpt(source, *line.span(2))
        if line[1] == "property":
            result.formulas.append(rest)
            continue
        name = _NAME.findall(line[2])[0]
        if not name or name != name.lower() or name in ("true", "false"):
            raise SourceError(rest.at, "expected a proposition's name, of lower-case letters, digits and '_'")
        definition = rest._replace(start=rest.start + len(name))
        if result.definitions.setdefault(name, definition).text != definition.text:
            raise SourceError(rest.at, f"proposition '{name}' is already defined as something else")
    return result

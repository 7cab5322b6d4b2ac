"""Invariants and formulas over a Promela model. It implements `interface.Conditions`."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from iocheck.core.expressions import Expression
from iocheck.languages.interface import ReadFormula, Warnings
from iocheck.languages.promela import syntax
from iocheck.languages.promela.cursor import Words
from iocheck.languages.promela.formulas import FormulaParser, Splitter, refuse_temporal
from iocheck.languages.promela.macros import Expander, Macro
from iocheck.languages.promela.values import Values
from iocheck.languages.promela.words import Word, scan
from iocheck.ltl.property_file import Definition, Excerpt
from iocheck.text import limits
from iocheck.text.source import SourceError, Token


def expander_with(macros: Mapping[str, Macro], definitions: Mapping[str, Definition]) -> Expander:
    """A property file's definitions come before the model's macros. Each stands as if in parentheses."""
    own = dict(macros)
    for name, (parameters, body) in definitions.items():
        *words, end = scan(*body)
        opening, closing = (Word(kind, kind, end.source, end.offset) for kind in "()")
        own[name] = Macro(
            body.at, parameters or None, words if len(words) == 1 else [opening, *words, closing]
        )
    return Expander(own)


def words_in(text: Excerpt, expander: Expander) -> list[Word]:
    """The last has the kind `end`. An expression in quotes, as DVE's formulas have it, stands for one in parentheses."""
    *written, end = scan(*text)
    words: list[Word] = []
    for word in written:
        if word.kind != "string":
            words.append(word)
            continue
        *inside, last = scan(word.source, word.offset + 1, word.end - 1)
        closing = Word(")", ")", word.source, last.offset)
        closing.is_spaced = False
        words += [Word("(", "(", word.source, word.offset), *inside, closing]
    return [*expander.expand(words), end]


class PromelaConditions:
    """`name` is told the text of each premise, which vacuity may have to show."""

    def __init__(
        self,
        names: syntax.Names,
        macros: Mapping[str, Macro],
        definitions: Mapping[str, Definition],
        values: Values,
        name: Callable[[Expression, str], None],
        warnings: Warnings,
    ) -> None:
        self._warnings = warnings
        self._names = names
        self._definitions = definitions
        self._expander = expander_with(macros, definitions)
        self._values = values
        self._name = name

    @property
    def used(self) -> dict[str, Definition]:
        return {name: own for name, own in self._definitions.items() if name in self._expander.used}

    def _parser(self, text: Excerpt) -> FormulaParser:
        words = words_in(text, self._expander)
        if len(words) > limits.FORMULA_TOKENS:
            raise SourceError(text.at, f"this has more than the limit of {limits.FORMULA_TOKENS:,} tokens")
        return FormulaParser(Words(words), self._names)

    def read(self, text: Excerpt) -> tuple[Expression, Token]:
        parser = self._parser(text)
        first = parser.cursor.next
        written = parser.whole()
        refuse_temporal(
            written, "this is about one state, so it has no temporal operators; a formula goes after --ltl"
        )
        self._warnings += parser.warnings
        return self._lowered(parser, written), first

    def formula(self, text: Excerpt, origin: str | None, misreadings: Warnings | None) -> ReadFormula:
        parser = self._parser(text)
        splitter = Splitter(parser)
        formula = splitter.formula(parser.whole())
        if misreadings is not None:
            misreadings += parser.warnings
        return ReadFormula(formula, splitter.tokens, [self._lowered(parser, atom) for atom in splitter.atoms])

    def _lowered(self, parser: FormulaParser, written: syntax.Expression) -> Expression:
        expression = self._values.value(written)
        while self._values.premises:
            premise, value = self._values.premises.pop()
            self._name(value, parser.text_of(premise))
        return expression

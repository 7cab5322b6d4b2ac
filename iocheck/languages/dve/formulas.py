"""Formulas over a DVE model, in the notations of several tools."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Protocol

from iocheck.core.expressions import Expression
from iocheck.errors import suggestion
from iocheck.languages.interface import ReadFormula, Warnings
from iocheck.ltl.parser import parse_formula
from iocheck.ltl.property_file import Excerpt
from iocheck.ltl.readings import Notation
from iocheck.ltl.vocabulary import Vocabulary
from iocheck.text.source import SourceError, Token


class AtomReader(Protocol):
    vocabulary: Vocabulary
    warnings: Warnings

    def read(self, text: Excerpt) -> tuple[Expression, Token]: ...

    def proposition(self, name: Token) -> Expression: ...


def read_formula(
    reader: AtomReader, text: Excerpt, origin: str | None, misreadings: Warnings | None
) -> ReadFormula:
    formula, tokens = parse_formula(text, reader.vocabulary)
    atoms = [_meaning(token, reader) for token in tokens]
    if misreadings is not None:
        misreadings += _misreadings(reader, text, origin)
    return ReadFormula(formula, tokens, atoms)


def _meaning(atom: Token, reader: AtomReader) -> Expression:
    if atom.kind != "proposition":
        quotes = 1 if atom.kind == "quoted" else 0
        return reader.read(Excerpt(atom.source, atom.offset + quotes, atom.offset + len(atom.text) - quotes))[
            0
        ]
    names = reader.vocabulary
    if atom.text not in names.definitions and atom.text not in names.macros:
        known = [*names.definitions, *names.macros, *names.variables]
        raise SourceError(atom, f"unknown proposition '{atom.text[:40]}'{suggestion(atom.text, known)}")
    return reader.proposition(atom)


def _misreadings(reader: AtomReader, text: Excerpt, origin: str | None) -> Iterator[tuple[Token, str]]:
    """Where the formula means something else to a tool that it may have been written for."""
    notation = Notation(text, reader.vocabulary, origin)
    warnings = reader.warnings
    yield from ((text.at, note) for note in notation.regroupings())
    for operator in notation.bitwise_operators():
        yield operator, f"'{operator.text}' is logical here, but bitwise in Spin; for that, use quotes"
    for negation, atom in notation.negated_comparisons():
        # DVE reads it as Spin does, and warns if that makes a difference.
        known = len(warnings)
        reader.read(Excerpt(atom.source, negation.offset, atom.offset + len(atom.text)))
        differs = any(at.offset == negation.offset for at, _ in warnings[known:])
        del warnings[known:]
        if differs:
            note = f"this is read as !({atom.text}), but Spin negates only the first operand; add parentheses"
            yield negation, note

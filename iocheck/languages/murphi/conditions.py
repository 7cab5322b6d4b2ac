"""Invariants and formulas over a Murphi model. It implements `interface.Conditions`."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

from iocheck.core.building import combined
from iocheck.core.expressions import Constant, Expression, Invoke
from iocheck.core.routines import Asymmetry
from iocheck.core.shapes import BOOLEAN, Named, Range, Simple
from iocheck.core.statements import Return
from iocheck.languages.interface import ReadFormula, Warnings
from iocheck.languages.murphi import syntax
from iocheck.languages.murphi.compatibility import is_number
from iocheck.languages.murphi.conversions import mismatch
from iocheck.languages.murphi.formulas import TEMPORAL, FormulaParser, is_temporal
from iocheck.languages.murphi.frames import Frame, Shared
from iocheck.languages.murphi.lexer import Words, scan
from iocheck.languages.murphi.lower import leaving_the_state
from iocheck.languages.murphi.scope import Operand, Scope
from iocheck.languages.murphi.values import Values
from iocheck.ltl.formula import Formula
from iocheck.ltl.property_file import Definition, Excerpt
from iocheck.text import limits
from iocheck.text.source import SourceError, Token

_CONNECTIVES = {"&": "&&", "&&": "&&", "|": "||", "||": "||", "->": "->", "<->": "<->"}
_VALUE_NAME = re.compile(r"(\w+)_([1-9][0-9]{0,8})")
# The variables of the quantifiers around a part of a formula, each with its shape and the place of its value.
Bound = Sequence[tuple[Token, Simple, int]]


class _PropertyValues(Values):
    """A property may name the values of a scalarset as traces do."""

    def __init__(self, frame: Frame, bound: Bound) -> None:
        super().__init__(frame)
        self._bound = {name.text: (shape, place) for name, shape, place in bound}

    def named(self, name: Token) -> Operand:
        # Those of quantifiers inside the condition come first.
        meaning = self.frame.scope.find(name.text)
        if name.text in self._bound and not (isinstance(meaning, Operand) and meaning.root):
            return self._value(name, *self._bound[name.text])
        if meaning is None and (match := _VALUE_NAME.fullmatch(name.text)):
            shape = self.frame.scope.find(match[1])
            if isinstance(shape, Named) and shape.is_scalarset and int(match[2]) <= shape.count:
                return self._value(name, shape, int(match[2]) - 1)
        return super().named(name)

    def _value(self, at: Token, shape: Simple, place: int) -> Operand:
        for member, start in shape.members:
            if member.is_scalarset and start <= place < start + member.count:
                why = f"the property names {shape.value(place)}"
                self.frame.routine.asymmetries.append(Asymmetry(member, at, why, place=place - start))
        return Operand(shape, Constant(shape.value(place) if isinstance(shape, Range) else place))


class MurphiConditions:
    """`name` is told the text of each premise, which vacuity may have to show."""

    def __init__(
        self,
        shared: Shared,
        scope: Scope,
        definitions: Mapping[str, Definition],
        name: Callable[[Expression, str], None],
        warnings: Warnings,
    ) -> None:
        self._shared = shared
        self._scope = scope
        self._definitions = definitions
        self._name = name
        self._warnings = warnings
        self.used: dict[str, Definition] = {}

    def read(self, text: Excerpt) -> tuple[Expression, Token]:
        written = self._parsed(text)
        if is_temporal(written):
            raise SourceError(
                written.at,
                "this is about one state, so it has no temporal operators; a formula goes after --ltl",
            )
        return self._condition(written, [], must_be_truth=False), written.at

    def _condition(self, written: syntax.Expression, bound: Bound, must_be_truth: bool) -> Expression:
        """The premise of an implication stays in sight."""
        if not (isinstance(written, syntax.Chain) and written.rest[0].operator == "->"):
            return self._lowered(written, bound, must_be_truth)
        premise = self._lowered(written.first, bound, must_be_truth=True)
        self._name(premise, _shown(written.first, bound))
        return combined(premise, "imply", self._lowered(written.rest[0].operand, bound, must_be_truth=True))

    def formula(self, text: Excerpt, origin: str | None, misreadings: Warnings | None) -> ReadFormula:
        atoms: dict[str, tuple[int, Token, Expression]] = {}
        parts = itertools.count()

        def split(written: syntax.Expression, bound: Bound) -> Formula:
            if next(parts) > limits.FORMULA_TOKENS:
                raise SourceError(text.at, f"this has more than the limit of {limits.FORMULA_TOKENS:,} parts")
            if isinstance(written, syntax.Truth | syntax.Number):
                return Formula("true" if written.value else "false")
            if isinstance(written, syntax.Unary) and written.operator in ("!", *TEMPORAL):
                return Formula(written.operator, (split(written.operand, bound),))
            # Without a temporal operator it is one atom, in which `&` may guard an undefined value.
            operator = written.rest[0].operator if isinstance(written, syntax.Chain) else ""
            if (
                isinstance(written, syntax.Chain)
                and operator in (*_CONNECTIVES, *TEMPORAL)
                and is_temporal(written)
            ):
                operands = [written.first, *(own.operand for own in written.rest)]
                return Formula(
                    _CONNECTIVES.get(operator, operator), tuple(split(own, bound) for own in operands)
                )
            if isinstance(written, syntax.Quantified) and is_temporal(written):
                each = tuple(
                    split(written.body, [*bound, own]) for own in self._values_of(written.quantifier)
                )
                return Formula("&&" if written.is_universal else "||", each) if len(each) > 1 else each[0]
            shown = _shown(written, bound)
            if shown not in atoms:
                token = written.at._replace(
                    kind="reference" if shown.isidentifier() else "comparison", text=shown
                )
                atoms[shown] = len(atoms), token, self._condition(written, bound, must_be_truth=True)
            return Formula("atom", atom=atoms[shown][0])

        formula = split(self._parsed(text), [])
        return ReadFormula(
            formula, [token for _, token, _ in atoms.values()], [atom for _, _, atom in atoms.values()]
        )

    def _values_of(self, quantifier: syntax.Quantifier) -> Iterator[tuple[Token, Simple, int]]:
        name, domain = quantifier
        if isinstance(domain, syntax.Steps):
            raise SourceError(name, f"around a temporal formula, write '{name.text}: LOW..HIGH'")
        shape = Values(Frame(self._shared, Scope(self._scope))).types.simple(domain)
        return ((name, shape, place) for place in range(shape.count))

    def _lowered(self, written: syntax.Expression, bound: Bound, must_be_truth: bool) -> Expression:
        frame = Frame(self._shared, self._scope)
        operand = _PropertyValues(frame, bound).operand(written)
        if operand.shape is not BOOLEAN and (must_be_truth or not is_number(operand.shape)):
            raise mismatch(written.at, BOOLEAN, operand.shape)
        frame.routine.body = [Return(operand.number)]
        return Invoke(leaving_the_state(frame, written.at))

    def _parsed(self, text: Excerpt) -> syntax.Expression:
        *written, end = scan(text)
        tokens = list(itertools.islice(self._expanded(written, ()), limits.FORMULA_TOKENS + 1))
        if len(tokens) > limits.FORMULA_TOKENS:
            raise SourceError(text.at, f"this has more than the limit of {limits.FORMULA_TOKENS:,} tokens")
        return FormulaParser(Words([*tokens, end], self._scope.names()), self._warnings, self._scope).whole()

    def _expanded(self, tokens: Iterable[Token], inside: Sequence[str]) -> Iterator[Token]:
        """A definition, and an expression in quotes, stand as if in parentheses."""
        before = ""
        for token in tokens:
            text = None
            if token.kind == "string":
                text = Excerpt(token.source, token.offset + 1, token.offset + len(token.text) - 1)
            elif (
                token.kind == "name"
                and token.text in self._definitions
                and token.text not in inside
                and before != "."
            ):
                parameters, text = self.used[token.text] = self._definitions[token.text]
                if parameters:
                    raise SourceError(
                        token, "a definition for Murphi takes no arguments; write a function in the model"
                    )
                if len(inside) >= limits.DEFINITION_NESTING:
                    raise SourceError(
                        token, f"definitions nest more deeply than the limit of {limits.DEFINITION_NESTING}"
                    )
            before = token.kind
            if text is None:
                yield token
                continue
            *inner, end = scan(text)
            yield token._replace(kind="(", text="(")
            yield from self._expanded(inner, [*inside, token.text])
            yield end._replace(kind=")", text=")")


def _shown(written: syntax.Expression, bound: Bound) -> str:
    """With the values of the bound variables in their places."""
    values = {name.text: str(shape.value(place)) for name, shape, place in bound}
    return re.sub(r"(?<![\w.])\w+", lambda word: values.get(word[0], word[0]), written.span.text)

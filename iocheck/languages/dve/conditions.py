"""The expressions of formulas and invariants: DVE, with `#define`s and with what Spot and LTSmin add to it."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial

from iocheck.core.deadlock import deadlock_test
from iocheck.core.expressions import Expression
from iocheck.core.system import System
from iocheck.languages.dve import syntax
from iocheck.languages.dve.expressions import ExpressionParser
from iocheck.languages.dve.lexer import TOKEN, tokenize
from iocheck.languages.dve.parametric.substitution import Substitution, check_arguments
from iocheck.languages.dve.scope import Scope
from iocheck.languages.interface import ReadFormula, Warnings
from iocheck.ltl.property_file import Definition, Excerpt
from iocheck.ltl.vocabulary import DEAD, Members, Vocabulary
from iocheck.text import limits
from iocheck.text.cursor import Cursor
from iocheck.text.source import SourceError, Token

_TOKEN = re.compile(
    TOKEN.pattern.replace("(?P<blank>", r"(?P<blank>\\(?=[\[\].])|").replace(
        "(?P<symbol>", "(?P<symbol><->|<=>|"
    ),
    TOKEN.flags,
)
# What using a definition costs, however short it is.
_USE_TOKENS = 20
_IMPLIES = ("->", "=>")
_EQUIVALENT = ("<->", "<=>")


class DveConditions:
    """It implements `interface.Conditions`."""

    def __init__(
        self,
        system: System,
        scope: Scope,
        macros: Mapping[str, syntax.Macro],
        definitions: Mapping[str, Definition],
    ) -> None:
        processes = {
            name.partition("(")[0]: Members(scope.states[name], scope.locals[name], "(" in name)
            for name in scope.processes
        }
        self.vocabulary = Vocabulary(processes, scope.globals, macros, definitions)
        self.used: dict[str, Definition] = {}
        self.warnings = scope.warnings
        self._scope = scope
        self._substitution = Substitution(macros, scope)
        if DEAD not in scope.globals:
            scope.built_in[DEAD] = partial(deadlock_test, system)

    def read(self, text: Excerpt) -> tuple[Expression, Token]:
        """The expression, and where it begins."""
        written = _Parser(self, tokenize(*text, _TOKEN), 0, ()).whole()
        return self._resolved(written), written.at

    def formula(self, text: Excerpt, origin: str | None, misreadings: Warnings | None) -> ReadFormula:
        # A run without a formula starts sooner without the modules that read one.
        from iocheck.languages.dve.formulas import read_formula

        return read_formula(self, text, origin, misreadings)

    def proposition(self, name: Token) -> Expression:
        """A definition or else a macro, even if a variable has that name too."""
        if name.text not in self.vocabulary.definitions:
            return self._resolved(syntax.Call(name, []))
        return self._resolved(_Parser(self, iter([name._replace(kind="end")]), 0, ()).defined(name))

    def spend(self, at: Token, tokens: int) -> None:
        self._substitution.spend(at, tokens)

    def _resolved(self, written: syntax.Expression) -> Expression:
        return self._scope.expression(self._substitution.expression(written, {}))


class _Parser(ExpressionParser):
    def __init__(
        self, conditions: DveConditions, tokens: Iterator[Token], depth: int, inside: Sequence[str]
    ) -> None:
        super().__init__(Cursor(tokens), conditions.warnings)
        self.cursor.depth = depth
        self._conditions = conditions
        self._names = conditions.vocabulary
        self._inside = inside

    def whole(self) -> syntax.Expression:
        expression = self._implications(self.expression())
        self.cursor.expect("end")
        return expression

    def group(self) -> syntax.Expression:
        self.cursor.take()
        expression = self._implications(self.expression())
        self.cursor.expect(")")
        return expression

    def _implications(self, first: syntax.Expression) -> syntax.Expression:
        """They group as in formulas: `->` to the right, and `<->` loosest."""
        cursor = self.cursor
        depth = self.cursor.depth
        arrows = []
        sides = [[first]]
        while arrow := cursor.accept(*_IMPLIES, *_EQUIVALENT):
            cursor.descend(2)
            arrows.append(arrow)
            if arrow.kind in _EQUIVALENT:
                sides.append([])
            sides[-1].append(self.expression())
        # A chain of `<->` grows to the left, where it also deepens whatever came before.
        cursor.depth = depth + 2 * (len(sides) - 1)
        if len(arrows) > 1 and any(arrow.kind in _IMPLIES for arrow in arrows):
            note = (
                "'->' groups to the right and tighter than '<->' here, but in LTSmin to the left and looser"
            )
            self.warnings.append((arrows[1], f"{note}; add parentheses"))
        result = _implied(sides[0], arrows)
        for side in sides[1:]:
            a, b = (
                _operation(e, "!=", syntax.Number(arrows[0], 0), arrows)
                for e in (result, _implied(side, arrows))
            )
            result = _operation(a, "==", b, arrows)
        return result

    def reference(self) -> syntax.Expression:
        cursor = self.cursor
        names = self._names
        name = self._unaliased(self.name())
        if self._is_defined(name):
            return self.defined(name)
        process = names.processes.get(name.text)
        is_called = cursor.next.kind == "(" and not (process and not process.is_template)
        keys = self.arguments() if is_called else None
        if (
            process
            and cursor.next.kind in (".", "->", "==", "!=")
            and (keys is not None) == process.is_template
        ):
            return self._member(name, keys, process)
        if cursor.accept("."):
            return syntax.StateTest(name, self.name(), keys)
        if keys is not None or (name.text in names.macros and name.text not in names.variables):
            return syntax.Call(name, keys or [])
        return syntax.Name(name, self.subscript(), None)

    def _member(
        self, owner: Token, keys: list[syntax.Expression] | None, process: Members
    ) -> syntax.Expression:
        operator = self.cursor.take()
        if operator.kind in ("==", "!="):
            state = self.cursor.expect("name", "quoted")
            test = syntax.StateTest(owner, state._replace(text=state.text.strip("\"'")), keys)
            return test if operator.kind == "==" else syntax.Prefix(operator._replace(text="not"), test)
        name = self.name()
        is_local = name.text in process.variables and (
            name.text not in process.states or self.cursor.next.kind == "["
        )
        if operator.kind == "->" or is_local:
            return syntax.Name(name, self.subscript(), owner, keys)
        return syntax.StateTest(owner, name, keys)

    def _is_defined(self, name: Token) -> bool:
        """In an expression the model's own names come first, so `#define full (full == 1)` is no cycle."""
        names = self._names
        if not (definition := names.definitions.get(name.text)):
            return False
        if name.text not in names.variables and name.text not in names.processes:
            return True
        return bool(definition.parameters) and self.cursor.next.kind == "("

    def _unaliased(self, name: Token) -> Token:
        """A definition that is just a name may stand for a process or an array."""
        while self._is_defined(name) and self.cursor.next.kind in (".", "[", "->", "==", "!="):
            definition = self._names.definitions[name.text]
            other, *rest = tokenize(*definition.body, _TOKEN)
            is_known = other.text in self._names.processes or other.text in self._names.variables
            if definition.parameters or len(rest) != 1 or not is_known:
                break
            self._conditions.used[name.text] = definition
            name = other
        return name

    def defined(self, name: Token) -> syntax.Expression:
        """A definition, and each of its arguments, stands as if in parentheses."""
        definition = self._conditions.used[name.text] = self._names.definitions[name.text]
        if len(self._inside) >= limits.DEFINITION_NESTING:
            why = (
                "uses itself"
                if name.text in self._inside
                else f"is past the limit of {len(self._inside)} levels"
            )
            raise SourceError(name, f"the definition '{name.text}' {why}")
        arguments = list(self._argument_tokens()) if definition.parameters else []
        check_arguments(name, len(arguments), len(definition.parameters))
        given = dict(zip(definition.parameters, arguments, strict=True))
        tokens = []
        self._conditions.spend(name, _USE_TOKENS)
        for token in tokenize(*definition.body, _TOKEN):
            own = given.get(token.text, [token])
            self._conditions.spend(name, len(own))
            tokens += own
        return _Parser(self._conditions, iter(tokens), self.cursor.depth, [*self._inside, name.text]).whole()

    def _argument_tokens(self) -> Iterable[list[Token]]:
        cursor = self.cursor
        mark = cursor.accept("(")
        while mark and mark.kind != ")":
            tokens = []
            depth = 0
            while depth or cursor.next.kind not in (",", ")"):
                if cursor.next.kind == "end":
                    raise cursor.unexpected("')'")
                tokens.append(cursor.take())
                depth += (tokens[-1].kind == "(") - (tokens[-1].kind == ")")
            if not tokens:
                raise cursor.unexpected("an argument")
            opening = tokens[0]._replace(kind="(", text="(")
            mark = cursor.take()
            yield tokens if _is_reference(tokens) else [opening, *tokens, mark._replace(kind=")", text=")")]


def _is_reference(tokens: Sequence[Token]) -> bool:
    """A single token, or a call such as `T(1)`. A member may follow these, so they get no parentheses."""
    depths = list(itertools.accumulate((t.kind == "(") - (t.kind == ")") for t in tokens))
    return len(tokens) == 1 or (tokens[0].kind == "name" and tokens[1].kind == "(" and all(depths[1:-1]))


def _operation(
    left: syntax.Expression, operator: str, right: syntax.Expression, arrows: Sequence[Token]
) -> syntax.Expression:
    # Beginning with an arrow's kind, it is never taken for a comparison after `not`.
    start = left.at._replace(kind=arrows[0].kind)
    return syntax.Infix(start, left, [(arrows[0]._replace(text=operator), right)])


def _implied(chain: Sequence[syntax.Expression], arrows: Sequence[Token]) -> syntax.Expression:
    result = chain[-1]
    for premise in reversed(chain[:-1]):
        result = _operation(premise, "imply", result, arrows)
    return result

"""A never claim as a Büchi automaton. Its conditions stay text, so it serves a model in any language."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

from iocheck.languages.promela import syntax
from iocheck.languages.promela.cursor import Words
from iocheck.languages.promela.flow import Flow, Node, Place
from iocheck.languages.promela.statements import StatementParser
from iocheck.languages.promela.words import Word
from iocheck.ltl.buchi import Buchi, Edge
from iocheck.ltl.given import GivenAutomaton
from iocheck.ltl.property_file import Excerpt
from iocheck.text import limits
from iocheck.text.source import SourceError

_AFTER_A_CONDITION = (";", "->", "::", ",", ")", "}", "fi", "od", "unless", "")
_CONSTANTS = {"1": 1, "true": 1, "skip": 1, "0": 0, "false": 0}
# The numbers of atoms follow those of the two constants.
_FIRST_ATOM = 2


class _Parser(StatementParser):
    """An expression is not parsed. It becomes a number, which is its value or else stands for an atom."""

    def __init__(self, cursor: Words, names: syntax.Names) -> None:
        super().__init__(cursor, names)
        self.atoms: list[Sequence[Word]] = []
        self._numbers: dict[tuple[str, ...], int] = {}

    def expression(self, lowest: int = 0) -> syntax.Expression:
        cursor = self.cursor
        start = cursor.position
        while cursor.next.text not in _AFTER_A_CONDITION and not (
            cursor.position > start and self._begins_another()
        ):
            if cursor.next.kind in ("=", "++", "--"):
                raise SourceError(cursor.next, "iocheck does not run a claim that changes variables")
            if cursor.next.kind in ("(", "["):
                cursor.enclosed(cursor.next.kind, ")" if cursor.next.kind == "(" else "]")
            else:
                cursor.take()
        words = _without_parentheses(cursor.since(start))
        if not words:
            raise cursor.unexpected("a condition")
        key = tuple(word.text for word in words)
        if len(key) == 1 and key[0] in _CONSTANTS:
            return syntax.Number(words[0], _CONSTANTS[key[0]])
        if key not in self._numbers:
            self._numbers[key] = len(self.atoms)
            self.atoms.append(words)
        return syntax.Number(words[0], _FIRST_ATOM + self._numbers[key])

    def _begins_another(self) -> bool:
        is_complete = self.cursor.last.kind in ("name", "number", ")", "]")
        return (
            is_complete
            and self.is_at_line_break()
            and self.cursor.next.kind in ("name", "number", "(", "!", "-")
        )


def _without_parentheses(words: Sequence[Word]) -> Sequence[Word]:
    closers = {}
    opened = []
    for position, word in enumerate(words):
        if word.kind == "(":
            opened.append(position)
        elif word.kind == ")" and opened:
            closers[opened.pop()] = position
    count = 0
    while closers.get(count) == len(words) - 1 - count:
        count += 1
    return words[count : len(words) - count]


def never_claim(
    claim: syntax.Claim, names: syntax.Names, excerpt_of: Callable[[Sequence[Word]], Excerpt]
) -> GivenAutomaton:
    parser = _Parser(Words([*claim.words, claim.closing]), names)
    variables: list[syntax.Declaration] = []
    with parser.locals_of(variables):
        flow = Flow(parser.body())
    if variables:
        raise SourceError(variables[0].name, "iocheck does not run a claim that has variables")
    places = sorted(flow.places, key=lambda place: place.node is not flow.start)
    if len(places) >= limits.AUTOMATON_STATES:
        raise SourceError(
            claim.keyword, f"this claim has more than the limit of {limits.AUTOMATON_STATES:,} places"
        )
    edges = _Edges(places)
    accepting = {number for number, place in enumerate(places) if "accept" in place.marks}
    automaton = Buchi(
        [*map(edges.of, places), [Edge(edges.violated, 0, 0)]], frozenset({*accepting, edges.violated})
    )
    locations = [*(place.node.name for place in places), "violated"]
    return GivenAutomaton("never claim", automaton, list(map(excerpt_of, parser.atoms)), locations)


class _Edges:
    """A claim that reaches its end, or fails an assertion, goes to a last state that accepts whatever follows."""

    def __init__(self, places: Sequence[Place]) -> None:
        self._places = {place.node: place for place in places}
        self._numbers = {place.node: number for number, place in enumerate(places)}
        self.violated = len(places)
        self._left = limits.AUTOMATON_EDGES

    def of(self, place: Place) -> list[Edge]:
        edges = []
        # An atomic sequence reads one state, so the conditions on a way through it make one edge.
        waiting = [(place.node, Edge(0, 0, 0))]
        seen = set(waiting)
        for node, guard in waiting:
            for target, edge, goes_on in self._steps(self._places[node], guard):
                self._left -= 1
                if self._left < 0:
                    raise SourceError(
                        node.at, f"this claim has more than the limit of {limits.AUTOMATON_EDGES:,} edges"
                    )
                if edge.true & edge.false:
                    continue
                if target is None or any(step.target is None for step in self._places[target].steps):
                    edges.append(edge._replace(target=self.violated))
                elif not goes_on:
                    edges.append(edge._replace(target=self._numbers[target]))
                elif (target, edge) not in seen:
                    seen.add((target, edge))
                    waiting.append((target, edge))
        return list(dict.fromkeys(edges))

    def _steps(self, place: Place, before: Edge) -> Iterator[tuple[Node | None, Edge, bool]]:
        for step in place.steps:
            edge = _assuming(before, _condition_of(step.node), True)
            for number in (number for span in step.yields_to for number in span):
                edge = _assuming(edge, _condition_of(place.steps[number].node), False)
            if isinstance(action := step.node.action, syntax.Assertion):
                yield None, _assuming(edge, _number_of(action.condition), False), False
                edge = _assuming(edge, _number_of(action.condition), True)
            yield step.target, edge, step.keeps_control


def _number_of(expression: syntax.Expression) -> int:
    assert isinstance(expression, syntax.Number)
    return expression.value


def _condition_of(node: Node) -> int:
    return _number_of(node.action.expression) if isinstance(node.action, syntax.Condition) else 1


def _assuming(edge: Edge, condition: int, value: bool) -> Edge:
    """An edge that can never be taken needs its first atom to be both true and false."""
    if condition < _FIRST_ATOM:
        return edge if bool(condition) == value else edge._replace(true=edge.true | 1, false=edge.false | 1)
    bit = 1 << condition - _FIRST_ATOM
    return edge._replace(true=edge.true | bit) if value else edge._replace(false=edge.false | bit)

"""Büchi automata in the Hanoi Omega-Automata format (Babiak et al. 2015).

Acceptance may be generalised, and on states or edges. Labels may be on states or edges, or implicit.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from iocheck.core.bits import bits_of
from iocheck.core.work import TooLarge, Work
from iocheck.ltl.buchi import Edge, reduced
from iocheck.ltl.degeneralise import Fairness, degeneralised
from iocheck.ltl.given import GivenAutomaton
from iocheck.ltl.property_file import Excerpt
from iocheck.text import limits
from iocheck.text.cursor import Cursor
from iocheck.text.source import Source, SourceError, Token, printable

_TOKEN = re.compile(
    r"""(?P<blank>\s+|/\*.*?\*/)
    | (?P<header>[A-Za-z_][\w-]*:) | (?P<name>[A-Za-z_][\w-]*) | (?P<alias>@[\w-]+) | (?P<number>[0-9]{1,9}(?![0-9]))
    | (?P<quoted>"(?:\\.|[^"\\])*") | (?P<symbol>--BODY--|--END--|--ABORT--|[][{}()!&|]) | (?P<other>.)""",
    re.X | re.S | re.A,
)
_KNOWN_HEADERS = ("States:", "Start:", "AP:", "Alias:", "Acceptance:")


class _Cube(NamedTuple):
    """The atoms that must be true, and those that must be false."""

    true: int
    false: int


class _Label(NamedTuple):
    """Each as alternatives."""

    holds: list[_Cube]
    fails: list[_Cube]


_TRUE = _Label([_Cube(0, 0)], [])


def _negated(label: _Label) -> _Label:
    return _Label(label.fails, label.holds)


def _tokens(source: Source) -> Iterator[Token]:
    for match in _TOKEN.finditer(source.text):
        if match.lastgroup != "blank":
            kind = match[0] if match.lastgroup == "symbol" else match.lastgroup or ""
            yield Token(kind, match[0], source, match.start())
    yield Token("end", "", source, len(source.text.rstrip()))


def read_hoa(source: Source) -> list[GivenAutomaton]:
    """A file may hold several."""
    cursor = Cursor(_tokens(source))
    automata = []
    while cursor.next.kind != "end":
        at = cursor.next
        try:
            automata.append(_Reader(cursor).automaton())
        except TooLarge:
            size = f"{limits.AUTOMATON_STATES:,} states and {limits.AUTOMATON_EDGES:,} transitions"
            raise SourceError(at, f"this automaton is too large; the limit is {size}") from None
    return automata


class _Reader:
    def __init__(self, cursor: Cursor) -> None:
        self._cursor = cursor
        self._work = Work(limits.TRANSLATION_STEPS)
        self._starts: list[int] = []
        self._atoms: list[Excerpt] = []
        # An alias may come before the atoms are listed, so the highest that is used is checked later.
        self._highest: Token | None = None
        self._aliases: dict[str, _Label] = {}
        self._sets = 0
        # Those that a run must visit again and again. None if no run is accepted.
        self._needed: int | None = 0
        self._edges: dict[int, list[tuple[Edge, int]]] = {}

    def automaton(self) -> GivenAutomaton:
        cursor = self._cursor
        self._header()
        while not cursor.accept("--END--"):
            self._state()
        if self._highest and int(self._highest.text) >= len(self._atoms):
            raise SourceError(self._highest, f"'AP:' lists only {len(self._atoms)} propositions")
        # A state of its own stands for all initial ones.
        first = [own for start in self._starts for own in self._edges.get(start, ())]
        targets = {edge.target for edges in self._edges.values() for edge, _ in edges}
        numbers = {state: number for number, state in enumerate(sorted(targets), 1)}
        listed = [first, *(self._edges.get(state, []) for state in numbers)]
        edges = [
            [(edge._replace(target=numbers[edge.target]), put_off) for edge, put_off in own] for own in listed
        ]
        ways = [] if self._needed is None else [Fairness()]
        automaton = reduced(degeneralised(edges, lambda _: ways, self._work), self._work)
        if automaton.size[0] > limits.AUTOMATON_STATES or automaton.size[1] > limits.AUTOMATON_EDGES:
            raise TooLarge
        return GivenAutomaton(
            "automaton", automaton, self._atoms, [f"q{n}" for n in range(len(automaton.edges))]
        )

    def _header(self) -> None:
        cursor = self._cursor
        if not (cursor.accept_word("HOA:") and cursor.accept_word("v1")):
            raise cursor.unexpected("'HOA: v1'")
        has_acceptance = False
        while not (body := cursor.accept("--BODY--")):
            header = self._take("header", "a header such as 'AP:', or '--BODY--'")
            if header.text == "Start:":
                self._starts.append(self._target())
            elif header.text == "AP:":
                self._atoms = [
                    _inside(self._take("quoted", "a proposition in quotes")) for _ in range(self._number())
                ]
            elif header.text == "Alias:":
                name = self._take("alias", "a name such as @a").text
                self._aliases[name] = self._label()
            elif header.text == "Acceptance:":
                has_acceptance = True
                self._sets = self._number()
                self._acceptance()
            elif header.text[0].isupper() and header.text not in _KNOWN_HEADERS:
                raise SourceError(header, f"the header '{printable(header.text[:40])}' is not known")
            else:
                while cursor.accept("name", "number", "quoted"):
                    pass
        if not has_acceptance:
            raise SourceError(body, "there is no 'Acceptance:'")
        if not self._starts:
            raise SourceError(body, "there is no 'Start:', so this automaton would accept no run")

    def _take(self, kind: str, wanted: str) -> Token:
        if self._cursor.next.kind != kind:
            raise self._cursor.unexpected(wanted)
        return self._cursor.take()

    def _number(self) -> int:
        return int(self._take("number", "a number").text)

    def _set(self) -> int:
        at = self._cursor.next
        if (number := self._number()) >= min(self._sets, limits.AUTOMATON_STATES):
            raise SourceError(at, f"'Acceptance:' has only {self._sets} sets")
        return number

    def _target(self) -> int:
        number = self._number()
        if sign := self._cursor.accept("&"):
            raise SourceError(
                sign, "this automaton is alternating; 'autfilt --tgba' makes a Büchi automaton of it"
            )
        return number

    def _acceptance(self) -> None:
        cursor = self._cursor
        cursor.descend(1)
        while True:
            if cursor.accept("("):
                self._acceptance()
                cursor.expect(")")
            elif cursor.accept_word("f"):
                self._needed = None
            elif cursor.accept_word("Inf") and cursor.expect("(") and cursor.next.kind == "number":
                number = self._set()
                self._needed = None if self._needed is None else self._needed | 1 << number
                cursor.expect(")")
            elif not cursor.accept_word("t"):
                break
            if cursor.next.kind == "|":
                break
            if not cursor.accept("&"):
                cursor.descend(-1)
                return
        raise SourceError(
            cursor.next, "only Büchi acceptance, Inf(0) & Inf(1) ..., is read; 'autfilt --tgba' gives that"
        )

    def _state(self) -> None:
        cursor = self._cursor
        if not cursor.accept_word("State:"):
            raise cursor.unexpected("'State:' or '--END--'")
        own_label = self._bracketed()
        at = cursor.next
        state = self._number()
        if state in self._edges:
            raise SourceError(at, f"the state {state} is listed twice")
        cursor.accept("quoted")
        own_sets = self._marks()
        edges = self._edges[state] = []
        implicit = 0
        while cursor.next.kind in ("[", "number"):
            label = self._bracketed() or own_label
            if label is None:
                label = _Label([_Cube(implicit, ~implicit & (1 << len(self._atoms)) - 1)], [])
                implicit += 1
            target = self._target()
            put_off = (self._needed or 0) & ~(own_sets | self._marks())
            edges += ((Edge(target, *cube), put_off) for cube in label.holds)
        if implicit not in (0, 1 << len(self._atoms)):
            raise SourceError(at, f"without labels, a state needs {1 << len(self._atoms)} edges")

    def _marks(self) -> int:
        cursor = self._cursor
        sets = []
        if cursor.accept("{"):
            while not cursor.accept("}"):
                sets.append(self._set())
        return bits_of(sets)

    def _bracketed(self) -> _Label | None:
        if not self._cursor.accept("["):
            return None
        label = self._label(is_negated=False)
        self._cursor.expect("]")
        return label

    def _label(self, is_negated: bool = True) -> _Label:
        """Unless it may be negated, only what holds is worked out, which for Spot's labels takes no multiplying."""
        cursor = self._cursor
        cursor.descend(2)
        terms: list[_Label] = []
        while not terms or cursor.accept("|"):
            term = self._factor()
            while cursor.accept("&"):
                term = self._both(term, self._factor())
            terms.append(term)
        cursor.descend(-2)
        fails = _TRUE
        for term in terms if is_negated else ():
            fails = self._both(fails, _negated(term))
        return _Label([cube for term in terms for cube in term.holds], fails.holds)

    def _both(self, left: _Label, right: _Label) -> _Label:
        self._work.spend(10 * len(left.holds) * len(right.holds) + len(left.fails) + len(right.fails))
        cubes = (_Cube(a.true | b.true, a.false | b.false) for a in left.holds for b in right.holds)
        return _Label(
            list(dict.fromkeys(own for own in cubes if not own.true & own.false)), [*left.fails, *right.fails]
        )

    def _factor(self) -> _Label:
        cursor = self._cursor
        if cursor.accept("!"):
            cursor.descend(1)
            label = _negated(self._factor())
            cursor.descend(-1)
            return label
        if cursor.accept("("):
            label = self._label()
            cursor.expect(")")
            return label
        if cursor.next.text in ("t", "f"):
            return _TRUE if cursor.take().text == "t" else _negated(_TRUE)
        if alias := cursor.accept("alias"):
            if alias.text not in self._aliases:
                raise SourceError(alias, f"there is no alias '{alias.text[:40]}'")
            return self._aliases[alias.text]
        at = self._take("number", "the number of a proposition")
        if not self._highest or int(at.text) > int(self._highest.text):
            self._highest = at
        bit = 1 << min(int(at.text), limits.FORMULA_TOKENS)
        return _Label([_Cube(bit, 0)], [_Cube(0, bit)])


def _inside(quoted: Token) -> Excerpt:
    if "\\" not in quoted.text:
        return Excerpt(quoted.source, quoted.offset + 1, quoted.offset + len(quoted.text) - 1)
    text = re.sub(r"\\(.)", r"\1", quoted.text[1:-1], flags=re.S)
    return Excerpt(Source(quoted.source.name, text, [quoted.line] * (1 + text.count("\n"))), 0, len(text))

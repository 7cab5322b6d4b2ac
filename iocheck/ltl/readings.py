"""Whether a formula means something else to the tool that it was written for."""

from __future__ import annotations

import itertools
import random
import re
from collections.abc import Iterator

from iocheck.core.work import TooLarge
from iocheck.ltl.formula import Formula, holds_on, written
from iocheck.ltl.parser import OURS, Grouping, parse_formula
from iocheck.ltl.property_file import Excerpt
from iocheck.ltl.scanner import Scanner
from iocheck.ltl.tools import DIVINE_2, LTSMIN, SPIN, SPOT
from iocheck.ltl.translate import translate
from iocheck.ltl.vocabulary import Vocabulary
from iocheck.text.source import SourceError, Token, printable

_TRIED_WORDS = 200
_SHOWN = 300

_GROUPINGS = {
    DIVINE_2: Grouping.of([" ".join(OURS.precedences)]),
    SPIN: Grouping.of(("<-> ->", "xor", "||", "&&", "U W R M")),
    LTSMIN: Grouping.of(("U W R M", "->", "<->", "xor", "||", "&&")),
    SPOT: Grouping.of(("<-> ->", "xor", "||", "&&", "U W R M"), "<-> -> U W R M"),
}
_ONLY_SPIN = re.compile(r"/\\|\\/|always|eventually|next|(weak|strong)?until|release|implies|equivalent")
_ONLY_SPOT = ("&", "|", "=>", "<=>", "xor", "M")


class Notation:
    """The tools that a formula may have been written for, by its forms and by `origin`, the tool whose file it is in."""

    def __init__(self, text: Excerpt, names: Vocabulary, origin: str | None) -> None:
        self._text = text
        self._names = names
        self._tokens = list(Scanner(text, names).tokens())
        atoms = [token.text for token in self._tokens if token.kind in ("comparison", "reference")]
        operators = {token.text for token in self._tokens if token.kind in (*OURS.precedences, *"XFG")}
        spin = origin == SPIN or any(map(_ONLY_SPIN.fullmatch, operators))
        spot = not operators.isdisjoint(_ONLY_SPOT)
        ltsmin = any('"' in atom or "\\" in atom for atom in atoms) or (
            origin == LTSMIN and not (spin or spot)
        )
        if not (spin or ltsmin or spot) and any(token.kind == "comparison" for token in self._tokens):
            # Both have comparisons without quotes, but LTSmin has no F or G.
            spin = True
            ltsmin = operators.isdisjoint("FG")
        found = {DIVINE_2: origin == DIVINE_2, SPIN: spin, LTSMIN: ltsmin, SPOT: spot}
        self.tools = [tool for tool, is_likely in found.items() if is_likely]

    def regroupings(self) -> Iterator[str]:
        """Both readings, for each tool whose reading is not equivalent to ours."""
        ours, atoms = parse_formula(self._text, self._names)
        for tool in self.tools:
            try:
                theirs, _ = parse_formula(self._text, self._names, _GROUPINGS[tool])
            except SourceError:
                yield f"{tool} groups operators to the left, so this long formula may mean something else there"
                continue
            if ours != theirs and not _are_equivalent(ours, theirs, len(atoms)):
                first, second = (_cut(written(own, atoms)) for own in (ours, theirs))
                yield f"this is read as {first}, but {tool} reads it as {second}; add parentheses"

    def bitwise_operators(self) -> Iterator[Token]:
        """Those between two variables, in a formula that may be Spin's."""
        tokens = self._tokens
        variables = self._names.variables
        if SPIN in self.tools or any(token.text in ("[]", "<>") for token in tokens):
            for left, operator, right in zip(tokens, tokens[1:], tokens[2:], strict=False):
                are_numbers = all(
                    t.kind == "reference" and t.text.partition("[")[0] in variables for t in (left, right)
                )
                if are_numbers and operator.text in ("&", "|", "^"):
                    yield operator

    def negated_comparisons(self) -> Iterator[tuple[Token, Token]]:
        """Each `!` and comparison of which Spin would negate only the first operand."""
        for negation, atom in itertools.pairwise(self._tokens) if SPIN in self.tools else ():
            if (negation.text, atom.kind) == ("!", "comparison"):
                yield negation, atom


def _cut(text: str) -> str:
    return printable(text if len(text) <= _SHOWN else f"{text[:_SHOWN]} ...")


def _are_equivalent(a: Formula, b: Formula, atoms: int) -> bool:
    """False also if that is too costly to prove. Most differences show on a few short words."""
    rng = random.Random(0)
    for _ in range(_TRIED_WORDS):
        word = [rng.getrandbits(atoms) for _ in range(rng.randint(1, 5))]
        loop_start = rng.randrange(len(word))
        if holds_on(a, word, loop_start) != holds_on(b, word, loop_start):
            return False
    try:
        return not translate(Formula("<->", (a, b)), negated=True).accepting
    except TooLarge:
        return False

"""Whether a formula means something else to the tool that it was written for."""

from __future__ import annotations

import random
from collections.abc import Container, Sequence

from iocheck.ltl.formula import Formula, holds_on
from iocheck.ltl.normal_form import TooLarge
from iocheck.ltl.parser import DIVINE_2, parse_formula
from iocheck.ltl.property_file import Excerpt
from iocheck.ltl.translate import translate
from iocheck.text.source import SourceError, printable

_TRIED_WORDS = 200
_SHOWN = 300


def grouping_warning(text: Excerpt, processes: Container[str]) -> str | None:
    """Both readings of a formula of a `.ltl` file, unless DiVinE 2's is equivalent to ours."""
    ours, tokens = parse_formula(*text, processes)
    try:
        theirs, _ = parse_formula(*text, processes, DIVINE_2)
    except SourceError:
        return "DiVinE 2 groups all operators to the left, so this long formula may mean something else there"
    if ours == theirs or _are_equivalent(ours, theirs, len(tokens)):
        return None
    first, second = (_written(formula, [token.text for token in tokens]) for formula in (ours, theirs))
    return f"this is read as {_cut(first)}, but DiVinE 2 reads it as {_cut(second)}; add parentheses"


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


def _written(formula: Formula, atoms: Sequence[str], inner: bool = False) -> str:
    """With parentheses around every binary operation but the outermost."""
    operands = [_written(operand, atoms, True) for operand in formula.operands]
    if len(operands) < 2:
        head = atoms[formula.atom] if formula.operator == "atom" else formula.operator
        return ("" if head == "!" else " ").join([head, *operands])
    text = f" {formula.operator} ".join(operands)
    return f"({text})" if inner else text

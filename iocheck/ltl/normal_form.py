"""Formulas in negation normal form, shared and simplified as they are built."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

from iocheck.core.work import Work
from iocheck.ltl.formula import Formula


class Node(NamedTuple):
    """`kind` is `+` or `-` for a literal, whose operand is its atom, or `&`, `|`, `X`, `U` or `R`."""

    kind: str
    operands: tuple[int, ...]


TRUE = 0
FALSE = 1


class Nodes:
    """A formula is its number here. Operands have smaller numbers than what is made of them."""

    def __init__(self, work: Work) -> None:
        self.all = [Node("&", ()), Node("|", ())]
        self._numbers = {node: number for number, node in enumerate(self.all)}
        self._converted: dict[tuple[int, bool], int] = {}
        self._work = work
        self.implies = cache(self._implies)

    def _number(self, kind: str, *operands: int) -> int:
        node = Node(kind, operands)
        if node not in self._numbers:
            self._numbers[node] = len(self.all)
            self.all.append(node)
        return self._numbers[node]

    def convert(self, formula: Formula, negated: bool) -> int:
        key = id(formula), negated
        if key not in self._converted:
            self._converted[key] = self._convert(formula, negated)
        return self._converted[key]

    def _convert(self, formula: Formula, negated: bool) -> int:
        operator = formula.operator
        operands = formula.operands
        both, either, until, release = ("|", "&", "R", "U") if negated else ("&", "|", "U", "R")
        true, false = (FALSE, TRUE) if negated else (TRUE, FALSE)
        if operator == "atom":
            return self._number("-" if negated else "+", formula.atom)
        if operator in ("true", "false"):
            return true if operator == "true" else false
        if operator == "!":
            return self.convert(operands[0], not negated)
        if operator == "->":
            return self.junction(
                either, [self.convert(operands[0], not negated), self.convert(operands[1], negated)]
            )
        if operator in ("<->", "xor"):
            differ = negated != (operator == "xor")
            cases = [
                [self.convert(operands[0], no), self.convert(operands[1], no != differ)]
                for no in (False, True)
            ]
            return self.junction("|", [self.junction("&", case) for case in cases])
        parts = []
        for operand in operands:
            parts.append(self.convert(operand, negated))
        if operator in ("&&", "||"):
            return self.junction(both if operator == "&&" else either, parts)
        if operator == "X":
            return parts[0] if parts[0] in (TRUE, FALSE) else self._number("X", parts[0])
        if operator in ("F", "G"):
            return (
                self.temporal(until, true, parts[0])
                if operator == "F"
                else self.temporal(release, false, parts[0])
            )
        if operator == "W":
            return self.temporal(release, parts[1], self.junction(either, parts))
        if operator == "M":
            return self.temporal(until, parts[1], self.junction(both, parts))
        return self.temporal(until if operator == "U" else release, *parts)

    def junction(self, kind: str, operands: Iterable[int]) -> int:
        flat = {
            part for f in operands for part in (self.all[f].operands if self.all[f].kind == kind else (f,))
        }
        absorbing = FALSE if kind == "&" else TRUE
        literals = {self.all[f] for f in flat if self.all[f].kind in "+-"}
        if absorbing in flat or any(sign == "+" and Node("-", atom) in literals for sign, atom in literals):
            return absorbing
        kept = self.irredundant(flat, kind)
        # F a | F b is F (a | b), and G a & G b is G (a & b).
        outer, left = ("R", FALSE) if kind == "&" else ("U", TRUE)
        alike = [f for f in kept if self.all[f].kind == outer and self.all[f].operands[0] == left]
        if len(alike) > 1:
            inner = self.junction(kind, [self.all[f].operands[1] for f in alike])
            return self.junction(kind, (set(kept) - set(alike)) | {self.temporal(outer, left, inner)})
        return kept[0] if len(kept) == 1 else self._number(kind, *kept)

    def irredundant(self, operands: Iterable[int], kind: str) -> list[int]:
        """The operands of a conjunction or disjunction, without those that another makes needless."""
        kept = sorted(operands)
        self._work.spend(len(kept) ** 2)
        for f in list(kept):
            if any(g != f and (self.implies(g, f) if kind == "&" else self.implies(f, g)) for g in kept):
                kept.remove(f)
        return kept

    def temporal(self, kind: str, left: int, right: int) -> int:
        node = self.all[right]
        (unit, other) = (TRUE, "R") if kind == "U" else (FALSE, "U")
        if right in (TRUE, FALSE) or (
            self.implies(left, right) if kind == "U" else self.implies(right, left)
        ):
            return right
        # a U (a U b) is a U b, and a U F b is F b. Likewise for R.
        if node.kind == kind and node.operands[0] in (left, unit):
            return right
        # a U G F b is G F b, and a R F G b is F G b.
        if node.kind == other and node.operands[0] == 1 - unit:
            inner = self.all[node.operands[1]]
            if inner.kind == kind and inner.operands[0] == unit:
                return right
        return self._number(kind, left, right)

    def _implies(self, f: int, g: int, depth: int = 6) -> bool:
        """A sufficient test by the shape of the formulas, to a bounded depth."""
        if f in (g, FALSE) or g == TRUE:
            return True
        (kind, mine) = self.all[f]
        (other, theirs) = self.all[g]
        self._work.spend(4 + len(mine) + len(theirs))

        def implies(a: int, b: int) -> bool:
            return depth > 0 and self.implies(a, b, depth - 1)

        if other == "&":
            return all(implies(f, part) for part in theirs)
        if kind == "|":
            return all(implies(part, g) for part in mine)
        return (
            (other == "|" and any(implies(f, part) for part in theirs))
            or (kind == "&" and any(implies(part, g) for part in mine))
            or (other == "U" and implies(f, theirs[1]))
            or (kind == "R" and implies(mine[1], g))
            or (kind == "U" and implies(mine[0], g) and implies(mine[1], g))
            or (other == "R" and implies(f, theirs[0]) and implies(f, theirs[1]))
            or (kind == other and kind in "XUR" and all(map(implies, mine, theirs)))
        )

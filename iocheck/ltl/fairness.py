"""A normal form that keeps guards whole, and sets fairness apart.

A *fair* formula here is built with `&` and `|` from `G F p` and `F G p`, where p has no temporal operator. No finite
prefix changes its truth. So it can move out of any temporal operator, and only the cycle that ends a run must satisfy it.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

from iocheck.core.work import Work
from iocheck.ltl.formula import Formula, tests_of
from iocheck.ltl.normal_form import FALSE, TRUE, Nodes

_ALWAYS = ("R", FALSE)
_EVENTUALLY = ("U", TRUE)


class Clause(NamedTuple):
    """One way to be fair: from some point on all of `lasting` hold, and each of `recurring` holds again and again."""

    lasting: frozenset[int] = frozenset()
    recurring: frozenset[int] = frozenset()


class FairNodes(Nodes):
    """Each of the formula's compounds is an atom, numbered after the real ones."""

    def __init__(self, formula: Formula, work: Work) -> None:
        super().__init__(work)
        self._tests = {test: number for number, test in enumerate(tests_of(formula))}
        self._is_plain = cache(self._find_if_plain)
        self._is_fair = cache(self._find_if_fair)

    def _convert(self, formula: Formula, negated: bool) -> int:
        if formula in self._tests:
            return self._number("-" if negated else "+", self._tests[formula])
        return super()._convert(formula, negated)

    def _under(self, operator: tuple[str, int], formula: int | None) -> int | None:
        kind, operands = self.all[TRUE if formula is None else formula]
        return operands[1] if operands and (kind, operands[0]) == operator else None

    def _plain_under(self, outer: tuple[str, int], inner: tuple[str, int], formula: int) -> int | None:
        test = self._under(inner, self._under(outer, formula))
        return test if test is not None and self._is_plain(test) else None

    def _find_if_plain(self, formula: int) -> bool:
        kind, operands = self.all[formula]
        return kind in "+-" or (kind in "&|" and all(map(self._is_plain, operands)))

    def _find_if_fair(self, formula: int) -> bool:
        kind, operands = self.all[formula]
        if kind in "&|":
            return bool(operands) and all(map(self._is_fair, operands))
        nestings = (_ALWAYS, _EVENTUALLY), (_EVENTUALLY, _ALWAYS)
        return any(self._plain_under(*nesting, formula) is not None for nesting in nestings)

    def is_fair(self, formula: int) -> bool:
        return self._is_fair(formula)

    def _flat(self, kind: str, operands: Iterable[int]) -> list[int]:
        return sorted(
            {p for f in operands for p in (self.all[f].operands if self.all[f].kind == kind else (f,))}
        )

    def junction(self, kind: str, operands: Iterable[int]) -> int:
        flat = self._flat(kind, operands)
        fair = list(filter(self.is_fair, flat))
        rest = super().junction(kind, (f for f in flat if not self.is_fair(f)))
        # G F a | G F b is G F (a | b), and F G a & F G b is F G (a & b).
        outer, inner = (_ALWAYS, _EVENTUALLY) if kind == "|" else (_EVENTUALLY, _ALWAYS)
        alike = {f: test for f in fair if (test := self._plain_under(outer, inner, f)) is not None}
        if len(alike) > 1:
            joint = self.temporal(*outer, self.temporal(*inner, super().junction(kind, alike.values())))
            fair = [joint, *(f for f in fair if f not in alike)]
        kept = self.irredundant(self._flat(kind, [rest, *fair]), kind)
        return kept[0] if len(kept) == 1 else self._number(kind, *kept)

    def temporal(self, kind: str, left: int, right: int) -> int:
        if self.is_fair(right):
            return right
        joint, parts = self.all[right]
        if joint in "&|":
            # G (F a & b) is G F a & G b, and F (G a | b) is F G a | F b.
            inner = {(_ALWAYS, "&"): _EVENTUALLY, (_EVENTUALLY, "|"): _ALWAYS}.get(((kind, left), joint))
            tests = {f: self._under(inner, f) for f in parts} if inner else {}
            apart = [
                f for f in parts if self.is_fair(f) or ((p := tests.get(f)) is not None and self._is_plain(p))
            ]
            if apart:
                rest = self.junction(joint, (f for f in parts if f not in apart))
                return self.junction(joint, [self.temporal(kind, left, f) for f in (*apart, rest)])
        return super().temporal(kind, left, right)

    def clauses(self, formulas: Iterable[int]) -> list[Clause]:
        """The least ways to satisfy all the fair ones among the formulas."""
        result = [Clause()]
        for formula in filter(self.is_fair, formulas):
            ways = self._ways(formula)
            self._work.spend((len(result) * len(ways)) ** 2 // 8)
            joined = dict.fromkeys(
                Clause(a.lasting | b.lasting, a.recurring | b.recurring) for a in result for b in ways
            )
            result = [
                a
                for a in joined
                if not any(b.lasting <= a.lasting and b.recurring <= a.recurring and a != b for b in joined)
            ]
        return result

    def _ways(self, formula: int) -> list[Clause]:
        kind, operands = self.all[formula]
        if kind == "&":
            return self.clauses(operands)
        if kind == "|":
            return [way for operand in operands for way in self._ways(operand)]
        tests = frozenset([self.all[operands[1]].operands[1]])
        return [Clause(recurring=tests) if kind == "R" else Clause(lasting=tests)]

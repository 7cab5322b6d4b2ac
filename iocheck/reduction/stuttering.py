"""Whether an automaton is blind to repeated letters.

That is so exactly when no context tells a letter from its double (Arnold 1985). All that matters of a word is its
*profile*: for each state, the states that it leads to, and those that it leads to through an accepting one.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Sequence
from functools import cache, reduce
from operator import and_, or_
from typing import TypeVar

from iocheck import tuning
from iocheck.core.bits import bits_of, members, union
from iocheck.core.expressions import JUNCTIONS, Constant, Expression
from iocheck.core.normal_form import negated, normalised, operands_of, operator_of, truth
from iocheck.core.stand_ins import StandIns
from iocheck.core.system import Process
from iocheck.core.work import TooLarge, Work
from iocheck.reduction.errors import Unreduced

T = TypeVar("T")
Profile = tuple[tuple[int, int], ...]


def require_stutter_invariance(automaton: Process) -> None:
    """Raises `Unreduced`."""
    try:
        if not is_stutter_invariant(automaton):
            raise Unreduced("the property is not stutter-invariant: it depends on the number of steps")
    except TooLarge:
        raise Unreduced("the property is too large to be proved stutter-invariant") from None


def reaches_as_soon(automaton: Process, goal: Collection[int]) -> bool:
    """Whether a word that leads to one of those states still does with a letter doubled. Raises `TooLarge`."""
    if not goal:
        return True
    work = Work(tuning.analyses.STUTTERING_WORK)
    letters = _letters(automaton, work)
    starts = _closure(
        [1 << automaton.control.initial[0]], lambda states: _each(work, _after, states, letters)
    )
    ends = _closure([bits_of(goal)], lambda states: _each(work, _before, states, letters))
    work.spend(len(starts) * len(ends) * len(letters))
    afters = {(_after(start, own), _after(_after(start, own), own)) for start in starts for own in letters}
    return all(twice & end for once, twice in afters for end in ends if once & end)


def is_stutter_invariant(automaton: Process) -> bool:
    """Raises `TooLarge`."""
    work = Work(tuning.analyses.STUTTERING_WORK)

    def product(first: Profile, second: Profile) -> Profile:
        work.spend(sum(2 + 2 * plain.bit_count() for plain, _ in first))
        return tuple(
            (_after(plain, second), _after(marked, second) | union(second[s][1] for s in members(plain)))
            for plain, marked in first
        )

    @cache
    def accepting_for_ever(word: Profile) -> int:
        """The states from which the word, repeated, is accepted."""
        paths = word
        for _ in range(len(word).bit_length() + 1):
            paths = tuple((a | c, b | d) for (a, b), (c, d) in zip(paths, product(paths, paths), strict=True))
        return _before(bits_of(s for s, (_, marked) in enumerate(paths) if marked >> s & 1), paths)

    letters = _letters(automaton, work)
    words = _closure(letters, lambda word: [product(word, letter) for letter in letters])
    starts = _closure(
        [1 << automaton.control.initial[0]], lambda states: _each(work, _after, states, letters)
    )
    ends = _closure(map(accepting_for_ever, words), lambda states: _each(work, _before, states, letters))
    for once in letters:
        twice = product(once, once)
        pairs = {(_before(end, once), _before(end, twice)) for end in ends}
        pairs |= {
            (accepting_for_ever(product(once, w)), accepting_for_ever(product(twice, w))) for w in words
        }
        work.spend(len(ends) * len(once) + len(pairs) * len(starts))
        if any(bool(start & a) != bool(start & b) for a, b in pairs for start in starts):
            return False
    return True


def _after(states: int, word: Profile) -> int:
    return union(word[state][0] for state in members(states))


def _before(states: int, word: Profile) -> int:
    return bits_of(state for state, (plain, _) in enumerate(word) if plain & states)


def _each(
    work: Work, move: Callable[[int, Profile], int], states: int, letters: Sequence[Profile]
) -> list[int]:
    work.spend(len(letters) * len(letters[0]))
    return [move(states, letter) for letter in letters]


def _closure(first: Iterable[T], following: Callable[[T], Iterable[T]]) -> list[T]:
    found = list(dict.fromkeys(first))
    known = set(found)
    for item in found:
        for new in following(item):
            if new not in known:
                known.add(new)
                found.append(new)
    return found


def _letters(automaton: Process, work: Work) -> list[Profile]:
    """One for each way in which the guards can be true together, if their comparisons are unrelated."""
    stand_ins = StandIns()
    guards = [truth(normalised(stand_ins.flat(rule.condition))) for rule in automaton.rules]
    columns: dict[Expression, int] = {}
    # A truth table has a bit for each row.
    rows = 1
    for comparison in (own for guard in guards for own in _comparisons(guard)):
        if comparison not in columns:
            if rows >> tuning.analyses.MOST_COMPARISONS:
                raise TooLarge
            columns = {own: column | column << rows for own, column in columns.items()}
            columns[negated(comparison)] = (1 << rows) - 1
            columns[comparison] = columns[negated(comparison)] << rows
            rows = 2 * rows
    every_row = (1 << rows) - 1

    def table(test: Expression) -> int:
        if isinstance(test, Constant):
            return every_row if test.value else 0
        work.spend(1 + rows // 4096)
        if operator_of(test) in JUNCTIONS:
            return reduce(and_ if operator_of(test) == "and" else or_, map(table, operands_of(test)))
        return columns[test]

    classes = {0: every_row}
    for number, true in enumerate(map(table, guards)):
        work.spend(len(classes) * (2 + rows // 512))
        halves = (
            (ready | bit << number, own & (true if bit else ~true))
            for ready, own in classes.items()
            for bit in (0, 1)
        )
        classes = {ready: own for ready, own in halves if own}
    return list(dict.fromkeys(_profile(automaton, ready, work) for ready in classes))


def _comparisons(test: Expression) -> list[Expression]:
    if operator_of(test) in JUNCTIONS:
        return [own for operand in operands_of(test) for own in _comparisons(operand)]
    return [] if isinstance(test, Constant) else [test]


def _profile(automaton: Process, ready: int, work: Work) -> Profile:
    targets = [0] * len(automaton.locations)
    rules = automaton.rules
    work.spend(len(targets) + len(rules))
    for number in members(ready):
        targets[rules[number].source] |= 1 << rules[number].target
    accepting = bits_of(automaton.accepting)
    return tuple((own, own & accepting) for own in targets)

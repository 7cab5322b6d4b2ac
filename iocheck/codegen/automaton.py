"""Where the accepting cycles of an automaton can lie, and whether it is weak."""

from typing import NamedTuple

from iocheck.core.components import components, is_cyclic
from iocheck.core.expressions import FALSE
from iocheck.core.system import Process


class Cycles(NamedTuple):
    """`components` numbers from 1 the components that have an accepting cycle; other locations get 0."""

    components: list[int]
    is_weak: bool


def cycles_of(automaton: Process) -> Cycles:
    """Weak here means that every cycle in a numbered component is made of accepting locations only."""
    edges = [[rule.target for rule in group if FALSE not in rule.guard] for group in automaton.outgoing]
    numbers = [0] * len(edges)
    weak = True
    for number, members in enumerate(components(edges), 1):
        if is_cyclic(members, edges) and automaton.accepting.intersection(members):
            weak &= automaton.accepting.issuperset(members)
            for location in members:
                numbers[location] = number
    return Cycles(numbers, weak)

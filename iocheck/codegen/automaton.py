"""The shape of a property process: where its accepting cycles can lie, and whether it is weak."""

from typing import NamedTuple

from iocheck.dve.system import Constant, Process
from iocheck.ltl.components import components, is_cyclic


class Shape(NamedTuple):
    """`components` numbers from 1 the components that have an accepting cycle; other states get 0."""

    components: list[int]
    weak: bool


def classify(automaton: Process) -> Shape:
    """Weak here means that every cycle in a numbered component is made of accepting states only."""
    edges = [[t.target for t in group if t.guard != Constant(0)] for group in automaton.outgoing]
    numbers, weak = [0] * len(edges), True
    for number, members in enumerate(components(edges), 1):
        if is_cyclic(members, edges) and automaton.accepting.intersection(members):
            weak &= automaton.accepting.issuperset(members)
            for state in members:
                numbers[state] = number
    return Shape(numbers, weak)

"""Random walks and the state graph of a space, by its functions as Python runs them."""

from __future__ import annotations

import random
from contextlib import suppress

from iocheck.inspection.graphs import Node, graph_of_states, reachable
from iocheck.problems.space_replay import fault_of, space_trace
from iocheck.problems.space_subject import SpaceSubject
from iocheck.problems.trace import WALK, Trace
from iocheck.spaces.program import Edge, Failure, State


def space_walk(subject: SpaceSubject, steps: int, seed: int) -> Trace:
    """It ends early at a fault or a deadlock."""
    program = subject.program
    chance = random.Random(seed)
    states: list[State] = [tuple(program.initial[seed % len(program.initial)].tolist())]
    while not (fault := fault_of(program, states[-1])) and len(states) <= steps:
        edges = list(program.edges(states[-1]))
        # Only `random` is sure to give the same numbers in every version of Python.
        states.append(edges[int(chance.random() * len(edges))].state)
    return space_trace(program, states, fault[0] if fault else WALK, None, subject.settings())


def space_graph(subject: SpaceSubject, most: int) -> str:
    program = subject.program

    def moves(state: State) -> list[Edge]:
        with suppress(Failure):
            return list(program.edges(state))
        return []

    def node(number: int, state: State) -> Node:
        fault = fault_of(program, state)
        is_accepting = False
        with suppress(Failure):
            is_accepting = program.accepts(state)
        return Node(program.named(state), number < len(program.initial), is_accepting, fault and fault[0])

    states, edges = reachable(map(tuple, program.initial[: most + 1].tolist()), moves, subject.name, most)
    labelled = [(source, str(action), target) for source, action, target in edges]
    return graph_of_states(subject.name, [node(*own) for own in enumerate(states)], labelled)

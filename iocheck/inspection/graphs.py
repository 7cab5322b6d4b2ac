"""A model's processes as automata, and its state graph, in DOT."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress

from iocheck.dve.evaluate import ModelError
from iocheck.dve.interpreter import Interpreter, State
from iocheck.dve.system import Process, System, Transition
from iocheck.errors import InputError
from iocheck.inspection.graphviz import FONT, label, quoted
from iocheck.problems.dve_model import DveModel
from iocheck.problems.fairness import Via
from iocheck.problems.replay import clauses_of, fault_in, named

# So many edges are allowed for each state of the limit.
_EDGES_PER_STATE = 20
# Beyond these, Graphviz would take minutes to route and untangle the edges with care.
_FEW_EDGES = 300
_LEFT = r"\l"


def _graph(title: str, settings: str, body: Iterator[str]) -> str:
    head = [
        f'graph [label={quoted([title])}, labelloc=t, fontname="{FONT}", {settings}]',
        f'node [fontname="{FONT}", fontsize=11, style=filled, fillcolor="#eef3fa"]',
        f'edge [fontname="{FONT}", fontsize=9, color="#555555", arrowsize=0.7]',
    ]
    return "\n".join(["digraph model {", *(f"  {line}" for line in (*head, *body)), "}", ""])


def automata(problem: DveModel) -> str:
    system, claim = problem.system, problem.claim
    texts = {t: clauses_of(t) for process in system.all_processes for t in process.transitions}
    if claim and system.automaton:
        guards = ([claim.guard_text(edge)] for edges in claim.automaton.edges for edge in edges)
        texts |= zip(system.automaton.transitions, guards, strict=True)

    def automaton(name: str, process: Process) -> Iterator[str]:
        title = process.name + " (the negated property)" * (process is system.automaton)
        yield f'subgraph cluster_{name} {{ label={label([title])}; style=rounded; color="#b0b8c4"'
        yield f"  {name} [shape=point, fillcolor=black]; {name} -> {name}_{process.control.initial[0]}"
        for place, location in enumerate(process.states):
            marks = ", peripheries=2" * (place in process.accepting)
            marks += ', style="filled,dashed"' * (place in process.committed)
            yield f"  {name}_{place} [label={label([location])}{marks}]"
        for t in process.transitions:
            yield f"  {name}_{t.source} -> {name}_{t.target} [label={label(texts[t], _LEFT)}]"
        yield "}"

    lines = (line for n, process in enumerate(system.all_processes) for line in automaton(f"p{n}", process))
    return _graph(problem.name, "nodesep=0.35", lines)


def _reachable(system: System, name: str, most: int) -> tuple[list[State], list[tuple[int, Via, int]]]:
    interpreter, states, numbers = Interpreter(system), [system.initial], {system.initial: 0}
    edges: list[tuple[int, Via, int]] = []
    for number, state in enumerate(states):
        # A state in which a step fails has no edges.
        with suppress(ModelError):
            own = []
            for move in interpreter.steps(state):
                own.append(move)
                if len(edges) + len(own) > _EDGES_PER_STATE * most:
                    raise _too_large(name, f"{_EDGES_PER_STATE * most:,} edges for --max-states {most}")
            for via, after in own:
                if numbers.setdefault(after, len(states)) == len(states):
                    states.append(after)
                edges.append((number, via, numbers[after]))
        if len(states) > most:
            raise _too_large(name, f"{most} states")
    return states, edges


def _too_large(name: str, limit: str) -> InputError:
    return InputError(
        f"the state graph of {name} is too large to read: it has more than the limit of {limit}; --max-states N raises that"
    )


def state_graph(problem: DveModel, most: int) -> str:
    """A node for each state and an edge for each transition. What is the same in all states is left out."""
    system, interpreter = problem.system, Interpreter(problem.system)
    states, edges = _reachable(system, problem.name, most)
    values = [named(system, state) for state in states]
    shown = [name for name, first in values[0].items() if any(own[name] != first for own in values)] or list(
        values[0]
    )

    def movers(via: Sequence[Transition]) -> str:
        moves = [t for t in via if t.process is not system.automaton]
        channel = next((f" ({t.sync.channel.name})" for t in moves if t.sync), "")
        return ", ".join(t.process.name for t in moves) + channel

    def lines() -> Iterator[str]:
        for number, (state, own) in enumerate(zip(states, values, strict=True)):
            fault = fault_in(interpreter, state)
            texts = [
                ", ".join(f"{name}={own[name]}".replace(" ", "") for name in shown),
                *[f"({fault})"] * bool(fault),
            ]
            marks = ", penwidth=2.5" * (number == 0) + ", peripheries=2" * interpreter.is_accepting(state)
            marks += ', fillcolor="#fbdcdc"' * bool(fault)
            yield f'{number} [shape=box, style="filled,rounded", label={label(texts)}{marks}]'
        yield from (f"{source} -> {target} [label={label([movers(via)])}]" for source, via, target in edges)

    hurried = ", splines=line, nslimit=2, nslimit1=2, mclimit=0.3" * (len(edges) > _FEW_EDGES)
    title = f"{problem.name}: {len(states):,} states, {len(edges):,} transitions"
    return _graph(title, f"ranksep=0.3{hurried}", lines())

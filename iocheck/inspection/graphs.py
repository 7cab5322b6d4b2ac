"""A model's processes as automata, and its state graph, in DOT."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

from iocheck.core.interpreter import Interpreter, Successor
from iocheck.core.operators import ModelError
from iocheck.core.rulesets import Rulebook
from iocheck.core.system import Process, Step, System
from iocheck.core.variables import State
from iocheck.errors import InputError
from iocheck.inspection.graphviz import FONT, label, quoted
from iocheck.problems.replay import fault_in
from iocheck.problems.system_problem import SystemProblem
from iocheck.problems.trace import value_text

T = TypeVar("T")
# So many edges are allowed for each state of the limit.
_EDGES_PER_STATE = 20
# Beyond these, Graphviz would take minutes to route and untangle the edges with care.
_FEW_EDGES = 300
_LEFT = r"\l"


def _graph(title: str, settings: str, body: Iterator[str]) -> str:
    head = [
        f'graph [label={quoted([title])}, labelloc=rule, fontname="{FONT}", {settings}]',
        f'node [fontname="{FONT}", fontsize=11, style=filled, fillcolor="#eef3fa"]',
        f'edge [fontname="{FONT}", fontsize=9, color="#555555", arrowsize=0.7]',
    ]
    return "\n".join(["digraph model {", *(f"  {line}" for line in (*head, *body)), "}", ""])


def _kind_of(system: System, process: Process) -> str:
    return next(
        (system.sites[rule.site].kind for rule in process.rules if rule.site is not None), process.name
    )


def _rules_and_variables(rulebook: Rulebook) -> Iterator[str]:
    """An arrow leads from a rule to what it may change, and a dashed one to it from what it only reads."""
    variables = {name: f"v{number}" for number, name in enumerate(rulebook.memory.state.fields)}
    yield from (f'{node} [label={label([name])}, fillcolor="#fdf6e0"]' for name, node in variables.items())
    for number, ruleset in enumerate(rulebook.rulesets):
        parameters = ", ".join(own.name for own in ruleset.parameters)
        yield f"r{number} [shape=box, label={label([ruleset.name + (parameters and f' ({parameters})')])}]"
        yield from (f"r{number} -> {variables[name]}" for name in ruleset.writes)
        yield from (
            f"{variables[name]} -> r{number} [style=dashed]"
            for name in ruleset.reads
            if name not in ruleset.writes
        )


def automata(problem: SystemProblem) -> str:
    system = problem.system
    if system.rulebook and not system.automaton:
        return _graph(problem.name, "rankdir=LR", _rules_and_variables(system.rulebook))
    claim = problem.claim
    texts = {
        rule: problem.wording.clauses(rule) for process in system.all_processes for rule in process.rules
    }
    if claim and system.automaton:
        guards = ([claim.guard_text(edge)] for edges in claim.automaton.edges for edge in edges)
        texts |= zip(system.automaton.rules, guards, strict=True)

    def automaton(name: str, process: Process) -> Iterator[str]:
        title = (
            f"{process.name} (the negated property)"
            if process is system.automaton
            else _kind_of(system, process)
        )
        yield f'subgraph cluster_{name} {{ label={label([title])}; style=rounded; color="#b0b8c4"'
        starts = sorted({state[process.control.slot] for state in system.initial_states})
        if process.start is not None:
            starts = [process.start]
        yield f"  {name} [shape=point, fillcolor=black]; " + "; ".join(
            f"{name} -> {name}_{own}" for own in starts
        )
        for place, location in enumerate(process.locations):
            marks = ", peripheries=2" if place in process.accepting else ""
            if any(places.has(process, place) for places in system.place_sets):
                marks += ', style="filled,dashed"'
            yield f"  {name}_{place} [label={label([location])}{marks}]"
        # A statement may have several rules, and a rule that only reports an error has no statement.
        is_listed = not system.is_general or process is system.automaton
        rules = {
            own if is_listed else (own.source, own.site): own
            for own in process.rules
            if is_listed or own.written
        }
        for rule in rules.values():
            yield f"  {name}_{rule.source} -> {name}_{rule.target} [label={label(texts[rule], _LEFT)}]"
        yield "}"

    # The processes of one proctype are alike.
    kinds = {_kind_of(system, process): process for process in reversed(system.all_processes)}
    drawn = [process for process in system.all_processes if process in kinds.values()]
    if system.rulebook and system.automaton:
        drawn = [system.automaton]
    lines = (line for n, process in enumerate(drawn) for line in automaton(f"p{n}", process))
    return _graph(problem.name, "nodesep=0.35", lines)


def reachable(
    initial: Iterable[State], moves: Callable[[State], Iterable[tuple[T, State]]], name: str, most: int
) -> tuple[list[State], list[tuple[int, T, int]]]:
    """The states, and the edges between their numbers. `moves` gives none for a state in which a step fails."""
    states = list(initial)
    numbers = {state: number for number, state in enumerate(states)}
    edges: list[tuple[int, T, int]] = []
    for number, state in enumerate(states):
        for step, after in moves(state):
            if numbers.setdefault(after, len(states)) == len(states):
                states.append(after)
            edges.append((number, step, numbers[after]))
        if len(edges) > _EDGES_PER_STATE * most:
            raise _too_large(name, f"{_EDGES_PER_STATE * most:,} edges for --max-states {most}")
        if len(states) > most:
            raise _too_large(name, f"{most} states")
    return states, edges


class Node(NamedTuple):
    values: Mapping[str, Any]
    is_initial: bool
    is_accepting: bool
    fault: str | None


def graph_of_states(name: str, nodes: Sequence[Node], edges: Sequence[tuple[int, str, int]]) -> str:
    """What is the same in all states is left out."""
    names = list(dict.fromkeys(key for node in nodes for key in node.values))
    shown = [
        key for key in names if any(node.values.get(key) != nodes[0].values.get(key) for node in nodes)
    ] or names

    def lines() -> Iterator[str]:
        for number, node in enumerate(nodes):
            values = (
                f"{key}={value_text(node.values[key])}".replace(" ", "")
                for key in shown
                if key in node.values
            )
            texts = [", ".join(values), *([f"({node.fault})"] if node.fault else [])]
            marks = ", penwidth=2.5" if node.is_initial else ""
            if node.is_accepting:
                marks += ", peripheries=2"
            if node.fault:
                marks += ', fillcolor="#fbdcdc"'
            yield f'{number} [shape=box, style="filled,rounded", label={label(texts)}{marks}]'
        yield from (f"{source} -> {target} [label={label([text])}]" for source, text, target in edges)

    hurried = ", splines=line, nslimit=2, nslimit1=2, mclimit=0.3" if len(edges) > _FEW_EDGES else ""
    title = f"{name}: {len(nodes):,} states, {len(edges):,} transitions"
    return _graph(title, f"ranksep=0.3{hurried}", lines())


def _too_large(name: str, limit: str) -> InputError:
    return InputError(
        f"the state graph of {name} is too large to read: it has more than the limit of {limit}; --max-states N raises that"
    )


def state_graph(problem: SystemProblem, most: int) -> str:
    """A node for each state and an edge for each transition."""
    system = problem.system
    interpreter = Interpreter(system)

    def moves(state: State) -> list[Successor]:
        with suppress(ModelError):
            return list(itertools.islice(interpreter.successors(state), _EDGES_PER_STATE * most + 1))
        return []

    def movers(step: Step, state: State) -> str:
        rules = [rule for rule in step if rule.process is not system.automaton]
        transfers = (effect.transfer for effect in problem.wording.effects(system, step, state))
        channel = next((f" ({transfer.channel})" for transfer in transfers if transfer), "")
        return ", ".join(dict.fromkeys(rule.actor.name for rule in rules)) + channel

    states, edges = reachable(system.initial_states, moves, problem.name, most)
    initial = len(system.initial_states)
    nodes = [
        Node(
            problem.named(state),
            number < initial,
            interpreter.is_accepting(state),
            fault_in(interpreter, state),
        )
        for number, state in enumerate(states)
    ]
    return graph_of_states(
        problem.name,
        nodes,
        [(source, movers(step, states[source]), target) for source, step, target in edges],
    )

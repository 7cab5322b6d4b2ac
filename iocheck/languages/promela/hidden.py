"""Which `hidden` variables can really be left out of the state.

Spin keeps their values from one step to the next, whichever state that is in, so its answer depends on the order of
its search. Here a value that may matter after its step is part of the state.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from iocheck.languages.promela import syntax
from iocheck.languages.promela.flow import Flow, Node, Place
from iocheck.languages.promela.syntax import Action, Declaration
from iocheck.languages.promela.uses import inputs_of, operands_of, targets_of, variables_in


class Hidden(NamedTuple):
    """Those that a step may read before it writes them, and of those the ones on which something depends."""

    outliving: set[Declaration]
    kept: set[Declaration]


def hidden_values(hidden: set[Declaration], flows: Sequence[Flow], watched: set[Declaration]) -> Hidden:
    """`watched` are read outside any statement."""
    outliving = hidden & watched
    for flow in flows:
        outliving |= _live_between_steps(hidden, flow)
    actions = [node.action for flow in flows for node in flow.nodes if node.action]
    return Hidden(outliving, outliving & _relevant(hidden, actions, hidden & watched))


def _live_between_steps(hidden: set[Declaration], flow: Flow) -> set[Declaration]:
    live: dict[Node | None, set[Declaration]] = {place.node: set() for place in flow.places}
    size = -1
    while size != (size := sum(map(len, live.values()))):
        for place in reversed(flow.places):
            for step in place.steps:
                action = step.node.basic.action
                later = live[step.target] - _overwritten(action) if step.keeps_control else set()
                live[place.node] |= later | (hidden & variables_in(inputs_of(action)))
    stored = {flow.start, *(place.node for place in flow.places if may_block(place))}
    stored |= {
        own.target for place in flow.places for own in place.steps if own.target and not own.keeps_control
    }
    return set().union(*(live[node] for node in stored))


def _overwritten(action: Action) -> set[Declaration]:
    wholes = (target.declaration for target in targets_of(action) if len(target.selectors) == 1)
    return {own for own in wholes if own.length is None}


def may_block(place: Place) -> bool:
    return not place.is_in_d_step and all(_may_block(step.node.basic.action) for step in place.steps)


def _may_block(action: Action) -> bool:
    if isinstance(action, syntax.Condition):
        expression = action.expression
        return not (
            isinstance(expression, syntax.Run) or (isinstance(expression, syntax.Number) and expression.value)
        )
    return isinstance(action, syntax.Send | syntax.Receive) or action is syntax.LEAVE


def _relevant(
    hidden: Collection[Declaration], actions: Iterable[Action], relevant: set[Declaration]
) -> set[Declaration]:
    copies = []
    for action in actions:
        if isinstance(action, syntax.Assignment) and not isinstance(action.value, syntax.Run):
            targets = variables_in(targets_of(action)[:1]) - variables_in(operands_of(action.target))
            is_thrown_away = isinstance(action.target, syntax.Predefined) and action.target.name == "_"
            if is_thrown_away or (targets and all(own in hidden for own in targets)):
                copies.append((targets, variables_in(inputs_of(action))))
                continue
        if not isinstance(action, syntax.Print):
            relevant |= variables_in(inputs_of(action))
    size = -1
    while size != (size := len(relevant)):
        for targets, inputs in copies:
            if targets & relevant:
                relevant |= inputs
    return relevant

"""A parsed model, with all that is known of it before it has processes."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

from iocheck.core.system import Site
from iocheck.languages.interface import Warnings
from iocheck.languages.promela import syntax
from iocheck.languages.promela.aliases import Aliases
from iocheck.languages.promela.extent import Guess, Seat, initial_seats
from iocheck.languages.promela.flow import Flow, Node
from iocheck.languages.promela.hidden import hidden_values
from iocheck.languages.promela.uses import variables_in
from iocheck.languages.promela.words import Word


class Mentions(NamedTuple):
    """Words whose mere use changes the system: the labels of remote references, and the names that claims read."""

    labels: frozenset[str]
    watched: frozenset[str]
    has_last: bool
    has_timeout: bool

    @classmethod
    def of(cls, model: Sequence[Word], watching: Iterable[Word]) -> Mentions:
        """`watching` are the words of the claims and invariants."""
        watched = list(watching)
        words = [*model, *watched]
        texts = {word.text for word in words}
        labels = frozenset(after.text for word, after in itertools.pairwise(words) if word.kind == "@")
        return cls(labels, frozenset(word.text for word in watched), "_last" in texts, "timeout" in texts)


class Program:
    def __init__(self, model: syntax.Model, mentions: Mentions) -> None:
        self.model = model
        self.mentions = mentions
        self.proctypes = {own.name.text: own for own in model.proctypes}
        self.globals = list(model.names.variables.values())
        self.flows = {own: Flow(own.body, mentions.labels) for own in model.proctypes}
        self.initial = initial_seats(model.proctypes)
        actions = [node.action for flow in self.flows.values() for node in flow.nodes if node.action]
        variables = [*self.globals, *(own for proctype in model.proctypes for own in proctype.variables)]
        self.aliases = Aliases(variables, self.proctypes, actions)
        self.sites: list[Site] = []
        self.site_numbers: dict[Node, int] = {}
        for proctype, flow in self.flows.items():
            self._add_sites(proctype, flow)
        self.warnings: Warnings = []
        self.transient = self._really_hidden()

    def _add_sites(self, proctype: syntax.Proctype, flow: Flow) -> None:
        """For each statement that is a step, or would be if anything led to it."""
        steps = {step.node for place in flow.places for step in place.steps}
        for node in flow.nodes:
            if node in steps or (node.action and not node.is_jump):
                first, last, text = node.basic.written
                target = flow.target_of(node)
                self.site_numbers[node] = len(self.sites)
                self.sites.append(
                    Site(proctype.name.text, node.name, target.name if target else GONE, (first, last), text)
                )

    def _really_hidden(self) -> set[syntax.Declaration]:
        hidden = {own for own in self.globals if own.is_hidden and own.type.name != "chan"}
        if not hidden:
            return hidden
        proctypes = self.model.proctypes
        watched = {own for own in hidden if own.name.text in self.mentions.watched}
        watched |= variables_in(proctype.provided for proctype in proctypes)
        leading = (own for proctype in proctypes for own in proctype.variables if not own.is_late)
        watched |= variables_in(value for own in leading for value in own.initial)
        outliving, kept = hidden_values(hidden, list(self.flows.values()), watched)
        for own in filter(outliving.__contains__, self.globals):
            fate = "so it is kept in the state" if own in kept else "but nothing depends on it"
            self.warnings.append(
                (own.name, f"the value of the hidden '{own.name.text}' may outlive a step, {fate}")
            )
        return hidden - kept

    @cached_property
    def first_extent(self) -> list[Seat]:
        return Guess(self.globals, self.flows).extent

    def has_mark(self, mark: str) -> bool:
        return any(mark in place.marks for flow in self.flows.values() for place in flow.places)


# Where a process is that does not exist.
GONE = "-"

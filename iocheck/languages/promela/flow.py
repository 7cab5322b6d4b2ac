"""The places of a process, and the steps between them. Jumps, `else`, `unless` and `atomic` get their meaning here."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from iocheck.errors import suggestion
from iocheck.languages.promela import syntax
from iocheck.languages.promela.syntax import Basic, Block, Choice, Label, Labelled, Statement, Unless
from iocheck.text import limits
from iocheck.text.source import SourceError, Token

MARKS = ("end", "accept", "progress")


class _Context(NamedTuple):
    """What a statement stands in. `escapes` are the first nodes of the `unless` parts, from the outermost."""

    loop_exit: Node | None = None
    is_atomic: bool = False
    d_step: Block | None = None
    escapes: tuple[Node, ...] = ()


@dataclass(eq=False)
class Node:
    """A statement. `inner` has the first node of each option of a choice, or of a block's body."""

    statement: Basic | Choice | Block
    following: Node | None
    context: _Context
    inner: list[Node] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)
    # Whether it is the last statement of an outermost atomic sequence, or a jump out of one.
    is_last: bool = False
    # As Spin numbers it.
    number: int = 0
    name: str = ""

    @property
    def at(self) -> Token:
        statement = self.statement
        return statement.written.first if isinstance(statement, Basic) else statement.at

    @property
    def basic(self) -> Basic:
        assert isinstance(self.statement, Basic)
        return self.statement

    @property
    def action(self) -> syntax.Action | None:
        return self.statement.action if isinstance(self.statement, Basic) else None

    @property
    def is_inside(self) -> bool:
        return self.context.is_atomic and not self.is_last

    @property
    def is_jump(self) -> bool:
        return (
            self.action is syntax.BREAK or self.action is syntax.JOIN or isinstance(self.action, syntax.Goto)
        )

    @property
    def marks(self) -> set[str]:
        return {mark for mark in MARKS for label in self.labels if label.startswith(mark)}


class Step(NamedTuple):
    """One way to leave a place. It yields to those steps before it. `target` is None if the process leaves."""

    node: Node
    target: Node | None
    yields_to: Sequence[range]
    # The steps before it that are escapes from it.
    escapes: range
    keeps_control: bool


@dataclass(eq=False)
class Place:
    """`marks` are those of `MARKS` that it has."""

    node: Node
    steps: list[Step]
    marks: set[str]

    @property
    def is_in_d_step(self) -> bool:
        return self.node.context.d_step is not None


class _Opening(NamedTuple):
    """A statement that a place offers, with the marks of its option."""

    node: Node
    marks: frozenset[str]


class Flow:
    """`watched` are the labels that some remote reference names. A jump with such a label has a step before it."""

    def __init__(self, body: Sequence[Statement], watched: Collection[str] = ()) -> None:
        self._watched = watched
        self._labels: dict[tuple[str, tuple[int, ...]], Node] = {}
        self._by_statement: dict[Statement, Node] = {}
        first = self._sequence(body, None, _Context())
        self._last_number = 0
        self._number(body)
        # In the order of the text.
        self.nodes = sorted(self._by_statement.values(), key=lambda node: node.number)
        self._name_nodes()
        self._jumps = {node: self._jump_of(node) for node in self.nodes if node.is_jump}
        for node, target in self._jumps.items():
            node.is_last |= not (node.action is syntax.JOIN or target.context.is_atomic)
        self.start = self._way_to(first, is_inside=False)[-1]
        self.places = self._reachable()

    def _sequence(self, body: Sequence[Statement], following: Node | None, context: _Context) -> Node:
        for statement in reversed(body):
            following = self._node(statement, following, context)
        assert following is not None
        return following

    def _node(self, statement: Statement, following: Node | None, context: _Context) -> Node:
        if isinstance(statement, Labelled):
            node = self._node(statement.statement, following, context)
            if node.is_jump and any(self._is_special(label.name.text) for label in statement.labels):
                written = node.basic.written
                skip = Basic(written, syntax.Condition(syntax.Number(written.first, 1)))
                node = self._by_statement[statement] = Node(skip, node, context)
            for label in statement.labels:
                if self._labels.setdefault((label.name.text, label.calls), node) is not node:
                    raise SourceError(label.name, f"the label '{label.name.text}' is declared twice")
                node.labels.append(label.name.text)
            return node
        if isinstance(statement, Unless):
            following = self._node(statement.join, following, context._replace(escapes=()))
            escape = self._sequence(_without_braces(statement.escape), following, context)
            guarded = context._replace(escapes=(*context.escapes, escape))
            return self._sequence(_without_braces(statement.main), following, guarded)
        node = self._by_statement[statement] = Node(statement, following, context)
        if isinstance(statement, Choice):
            # No escape interrupts the end of an `if` or an `unless`.
            following = self._node(
                statement.join, following, context if statement.loops else context._replace(escapes=())
            )
            if statement.loops:
                context = context._replace(loop_exit=following)
            after = node if statement.loops else following
            node.inner = [self._sequence(option, after, context) for option in statement.options]
        elif isinstance(statement, Block):
            if statement.kind == "atomic":
                context = context._replace(is_atomic=True)
            if statement.kind == "d_step" and not context.d_step:
                context = context._replace(d_step=statement)
            node.inner = [self._sequence(statement.body, following, context)]
            if statement.kind == "atomic" and not node.context.is_atomic:
                self._mark_last(statement.body[-1])
        return node

    def _mark_last(self, statement: Statement) -> None:
        if isinstance(statement, Labelled):
            self._mark_last(statement.statement)
        elif isinstance(statement, Block):
            self._mark_last(statement.body[-1])
        else:
            self._by_statement[statement if isinstance(statement, Basic) else statement.join].is_last = True

    def _number(self, body: Sequence[Statement]) -> None:
        """A compound statement comes after its parts, and some have unused numbers behind them."""
        for statement in body:
            if isinstance(statement, Labelled):
                self._number([statement.statement])
                if skip := self._by_statement.get(statement):
                    self._last_number += 1
                    skip.number = self._last_number
            elif isinstance(statement, Unless):
                self._number([*_without_braces(statement.main), *_without_braces(statement.escape)])
                self._last_number += 2
                self._by_statement[statement.join].number = self._last_number
            else:
                if isinstance(statement, Choice):
                    self._number([own for option in statement.options for own in option])
                elif isinstance(statement, Block):
                    self._number(statement.body)
                self._last_number += 1
                self._by_statement[statement].number = self._last_number
                if isinstance(statement, Choice):
                    self._last_number += 2 if statement.loops else 1
                    self._by_statement[statement.join].number = self._last_number

    def _name_nodes(self) -> None:
        """By a label, or else by the line. Places come first, so that they get the plain names."""
        uses: Counter[str] = Counter()
        for node in sorted(self.nodes, key=lambda node: (node.at.line, node.at.offset, -node.number)):
            name = node.labels[-1] if node.labels else f"line {node.at.line}"
            uses[name] += 1
            node.name = name if uses[name] == 1 else f"{name} ({uses[name]})"

    def _jump_of(self, node: Node) -> Node:
        if isinstance(node.action, syntax.Goto):
            target = self._labelled(node.action.label)
            if target.context.d_step not in (None, node.context.d_step):
                raise SourceError(node.at, "this jumps into a d_step")
            return target
        following = node.following if node.action is syntax.JOIN else node.context.loop_exit
        assert following is not None
        return following

    def _labelled(self, label: Label) -> Node:
        """That of the same call of an inline comes first, then those around it, then any."""
        name = label.name.text
        for depth in reversed(range(len(label.calls) + 1)):
            if node := self._labels.get((name, label.calls[:depth])):
                return node
        others = self.labelled(name)
        if len(others) > 1:
            raise SourceError(label.name, f"the label '{name}' is in an inline that is called more than once")
        if not others:
            known = [own for own, _ in self._labels]
            raise SourceError(label.name, f"there is no label '{name[:40]}'{suggestion(name, known)}")
        return others[0]

    def labelled(self, name: str) -> list[Node]:
        return [node for (own, _), node in self._labels.items() if own == name]

    @property
    def label_names(self) -> list[str]:
        return [name for name, _ in self._labels]

    def _is_special(self, label: str) -> bool:
        return label.startswith(MARKS) or label in self._watched

    def _way_to(self, node: Node, is_inside: bool) -> list[Node]:
        """The jumps that a process passes when it comes to this statement, and then its place.

        Most jumps are no steps. But from inside an atomic sequence, one to its last statement or out of it is.
        """
        way = {node: None}
        while node in self._jumps:
            is_inside &= node.context.is_atomic
            node = self._jumps[node]
            stays_inside = isinstance(node.action, syntax.Goto) and self._jumps[node].context.is_atomic
            if is_inside and not (node.is_inside or (node.context.is_atomic and stays_inside)):
                break
            if node in way:
                return [*way, node]
            way[node] = None
        return list(way)

    def _way_from(self, node: Node) -> list[Node]:
        following = self._jumps.get(node, node.following)
        return self._way_to(following, node.is_inside and not node.context.d_step) if following else []

    def target_of(self, node: Node) -> Node | None:
        way = self._way_from(node)
        return way[-1] if way else None

    def _keeps_control(self, node: Node) -> bool:
        """An atomic sequence ends if the way to the next place leads outside, even only for a jump."""
        way = self._way_from(node)
        if way and node.context.d_step and node.context.d_step is way[-1].context.d_step:
            return True
        return bool(way) and all(own.context.is_atomic for own in (node, *way))

    def _reachable(self) -> list[Place]:
        found = {self.start: Place(self.start, [], self.start.marks)}
        waiting = [self.start]
        marked: list[tuple[Step, frozenset[str]]] = []
        size = 0
        for node in waiting:
            for step, marks in self._steps_at(node):
                found[node].steps.append(step)
                if step.target and step.target not in found:
                    found[step.target] = Place(step.target, [], step.target.marks)
                    waiting.append(step.target)
                if marks:
                    marked.append((step, marks))
            size += len(found[node].steps)
            if size > limits.TOKENS or len(found) >= limits.PROCESS_STATES:
                limit = f"{limits.PROCESS_STATES:,} places or {limits.TOKENS:,} steps"
                raise SourceError(node.at, f"this process has more than the limit of {limit}")
        for step, marks in marked:
            for place in _after(step, found):
                place.marks |= marks
        return sorted(found.values(), key=lambda place: _first_number(place.node))

    def _steps_at(self, place: Node) -> Iterator[tuple[Step, frozenset[str]]]:
        """Each with the marks that it gives its target."""
        done = 0
        for group in self._groups(place):
            escapes = range(done)
            first_of_d_step: dict[Block, int] = {}
            has_else = False
            for node, marks in group:
                d_step = node.context.d_step
                yields_to = [escapes]
                if d_step:
                    yields_to.append(range(first_of_d_step.setdefault(d_step, done), done))
                # One that opens a `d_step` belongs to the choice outside.
                if node.action is syntax.ELSE and not (d_step and yields_to[-1]):
                    yields_to = [range(done)]
                    if has_else and not d_step:
                        raise SourceError(node.at, "there is already an 'else' at this place")
                    has_else = True
                target = self.target_of(node)
                yield (
                    Step(node, target, list(filter(None, yields_to)), escapes, self._keeps_control(node)),
                    marks,
                )
                done += 1

    def _groups(self, place: Node, known: Collection[Node] = ()) -> Iterator[list[_Opening]]:
        """What a place offers: the statements of each escape, from the outermost, and then its own.

        The escapes of a later option come before those of an earlier one. As in Spin, those that begin together with
        an option, or behind a label, do not yield to each other.
        """
        own = list(_openings(place, frozenset()))
        is_labelled = isinstance(place.statement, Block) and place.statement.kind == "labelled"
        around = () if is_labelled else place.context.escapes
        batches = [[escape] for escape in around]
        batches += (list(opening.node.context.escapes) for opening in reversed(own))
        seen = set(known)
        for batch in batches:
            new = [one for one in batch if one not in seen and one.context.d_step is place.context.d_step]
            seen.update(new)
            together = []
            for escape in new:
                *before, last = self._groups(escape, seen)
                yield from before
                together += last
            if together:
                yield together
        yield own


def _openings(node: Node, marks: frozenset[str]) -> Iterator[_Opening]:
    if isinstance(node.statement, Basic):
        yield _Opening(node, marks)
        return
    for first in sorted(node.inner, key=lambda first: first.action is syntax.ELSE):
        yield from _openings(first, marks | first.marks)


def _after(step: Step, places: Mapping[Node, Place]) -> list[Place]:
    """A whole `d_step` counts as one statement."""
    d_step = step.node.context.d_step
    targets = [step.target]
    if d_step:
        inside = (place for place in places.values() if place.node.context.d_step is d_step)
        targets += (own.target for place in inside for own in place.steps)
    return [places[target] for target in targets if target and not target.context.d_step]


def _first_number(node: Node) -> int:
    return _first_number(node.inner[0]) if node.inner else node.number


def _without_braces(statement: Statement) -> Sequence[Statement]:
    return statement.body if isinstance(statement, Block) and statement.kind == "{" else [statement]

"""A system: processes whose guarded rules change a vector of slots. It is plain data, which `interpreter` runs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from iocheck.core.expressions import FALSE, Constant, Expression, binary, joined, scalar
from iocheck.core.queues import Queue
from iocheck.core.rulesets import Rulebook, Ruleset
from iocheck.core.statements import Check, Statement, assign, expressions_in, statements_in
from iocheck.core.variables import INT16, State, Type, Variable
from iocheck.text.source import Token


@dataclass(eq=False)
class Port:
    """Where a sender and a receiver take one step together. The message is cast to `types`, if there are any."""

    name: str
    types: Sequence[Type] = ()


class Offer(NamedTuple):
    """A rule's side of a rendezvous. Only a sender has `values`.

    In a general system, both must also have the same `address`, and a receiver's `accepts` must hold of the message.
    """

    port: Port
    sends: bool
    values: Sequence[Expression] = ()
    address: Expression = FALSE
    accepts: Expression | None = None


class Site(NamedTuple):
    """A statement of the model, of which each process of some kind has rules. Coverage counts them together."""

    kind: str
    source: str
    target: str
    written: tuple[Token, Token]
    text: str


@dataclass(eq=False)
class Places:
    """Some locations of processes. Many rules share one such set, which is then tested only once in a state."""

    members: Sequence[tuple[Process, int]]

    @cached_property
    def _as_set(self) -> frozenset[tuple[Process, int]]:
        return frozenset(self.members)

    def has(self, process: Process, location: int) -> bool:
        return (process, location) in self._as_set

    def are_occupied(self) -> Expression:
        return joined("or", (process.is_at(location) for process, location in self.members))


@dataclass(eq=False)
class Rule:
    """It is *ready* if its process is at `source`, it yields to nothing, and its guard holds.

    That is tested in this order, and the guard's conjuncts in theirs, only until one fails.
    The body must take the process to `target`, by `Process.move_to`, unless that is the source.
    """

    process: Process
    source: int
    target: int
    guard: Sequence[Expression] = ()
    body: Sequence[Statement] = ()
    offer: Offer | None = None
    yields_to: Places | None = None
    # Its first and last token, if a file holds it.
    written: tuple[Token, Token] | None = None
    # The rest is for general systems. It yields to these earlier rules of its location if one is ready, receivers aside.
    yields_to_rules: Sequence[range] = ()
    # The step goes on with another rule of its process, if that has one. In a rendezvous only the receiver counts.
    keeps_control: bool = False
    # Its place in `System.sites`.
    site: int | None = None

    @property
    def actor(self) -> Actor:
        return self.process

    @property
    def sends(self) -> bool:
        return self.offer is not None and self.offer.sends

    @property
    def receives(self) -> bool:
        return self.offer is not None and not self.offer.sends

    @property
    def line(self) -> int | None:
        return self.written[0].line if self.written else None

    @property
    def condition(self) -> Expression:
        """The guard, as one expression."""
        return self.guard[0] if len(self.guard) == 1 else joined("and", self.guard)

    def expressions(self) -> Iterator[Expression]:
        yield from self.guard
        if self.offer:
            yield from self.offer.values
            if self.offer.address is not FALSE:
                yield self.offer.address
            if self.offer.accepts is not None:
                yield self.offer.accepts
        for statement in statements_in(self.body):
            yield from expressions_in(statement)


@dataclass(eq=False, kw_only=True)
class Instance(Rule):
    """The rule that a ruleset has for some values of its parameters. The ruleset has its guard and body."""

    ruleset: Ruleset
    arguments: tuple[int, ...]

    @property
    def actor(self) -> Actor:
        return self

    @property
    def name(self) -> str:
        return self.ruleset.title(self.arguments)


# The rules that fire together: one alone, a sender and its receiver, or in lockstep one of each process.
# While a process keeps control, more such follow. In a product, a rule of the automaton comes last.
Step = tuple[Rule, ...]


class Assertion(NamedTuple):
    """It must hold in every state in which its process is at that location."""

    location: int
    condition: Expression
    at: Token


class Invariant(NamedTuple):
    """One that the model itself has may have a name."""

    condition: Expression
    at: Token
    name: str = ""


@dataclass(eq=False)
class Process:
    """What moves. `outgoing` has the rules of each location."""

    name: str
    locations: Sequence[str]
    # The variable that holds its location.
    control: Variable
    variables: Sequence[Variable] = ()
    outgoing: list[list[Rule]] = field(default_factory=list)
    assertions: Sequence[Assertion] = ()
    accepting: frozenset[int] = frozenset()
    # In a general system, a state without a step is no deadlock if each process is at one of these.
    valid_ends: frozenset[int] = frozenset()
    # Where it begins, if it is one that may not exist. Then it is at location 0, and all its variables are 0.
    start: int | None = None
    # It *leaves*, by a rule to location 0, only while no process exists that has a higher number here.
    birth: int = 0

    @property
    def rules(self) -> list[Rule]:
        return [rule for group in self.outgoing for rule in group]

    @property
    def stored(self) -> list[Variable]:
        return [self.control, *(variable for variable in self.variables if not variable.is_constant)]

    def is_at(self, location: int) -> Expression:
        return binary(scalar(self.control), "==", Constant(location))

    def move_to(self, location: int) -> Statement:
        return assign(scalar(self.control), Constant(location))


# What fairness is owed to.
Actor = Process | Instance


def control_variable(name: str, locations: int, initial: int) -> Variable:
    return Variable(name, INT16, (initial,), bound=locations)


@dataclass(eq=False)
class System:
    """Making one gives its variables their slots, so they must not be in use by a system with other slots.

    `automaton` is a Büchi automaton for the runs that violate a property. Its rules have only guards.

    A *general* system may use all of the core, but for lockstep and `Places`. Any other is *flat*: each step is one
    list of stores. Only a flat one has vector code.

    A general system may have a `rulebook` in place of rules. Then its variables are the cells of that, and it has one
    process with one location, to which all instances belong.
    """

    variables: Sequence[Variable]
    processes: Sequence[Process]
    queues: Sequence[Queue] = ()
    # For each initial state, the variables that do not have their own initial values there.
    starts: Sequence[Mapping[Variable, Sequence[int]]] = field(default_factory=lambda: [{}])
    # All processes move in each step. Each sees the state before it, and its own stores.
    lockstep: bool = False
    automaton: Process | None = None
    invariants: Sequence[Invariant] = ()
    # The conditions whose values are noted, to tell when a check holds vacuously.
    propositions: Sequence[Expression] = ()
    # Those of all invariants that were read together, even if only some are checked now. A reduction keeps them.
    watched: Sequence[Expression] = ()
    is_general: bool = False
    # The rest is for general systems. This transient variable is 1 for a second try, if no step can begin while it is 0.
    timeout: Variable | None = None
    # This variable is set to 0 as each step begins, and in a standstill. So it tells something about the last step.
    mark: Variable | None = None
    # Whether the automaton goes on alone in a state without a step.
    stutters: bool = True
    # Whether fairness takes a process for blocked if it can only receive.
    receivers_wait: bool = False
    sites: Sequence[Site] = ()
    rulebook: Rulebook | None = None
    # The variables in the order of their slots. The automaton's location is slot 0.
    stored: list[Variable] = field(init=False)
    slot_count: int = field(init=False)

    def __post_init__(self) -> None:
        self.stored = self.automaton.stored if self.automaton else []
        self.stored += [variable for variable in self.variables if not variable.is_constant]
        for queue in self.queues:
            self.stored += [queue.length, *queue.fields]
        for process in self.processes:
            self.stored += process.stored
        self.slot_count = 0
        for variable in self.stored:
            variable.slot = self.slot_count
            self.slot_count += variable.length

    @property
    def all_processes(self) -> Sequence[Process]:
        return [*self.processes, self.automaton] if self.automaton else self.processes

    @property
    def rules(self) -> list[Rule]:
        """Those of the automaton are not among them."""
        return [rule for process in self.processes for rule in process.rules]

    @property
    def has_checks(self) -> bool:
        return bool(self.invariants or self.rulebook) or self.has_assertions

    @property
    def has_assertions(self) -> bool:
        if any(process.assertions for process in self.all_processes):
            return True
        if self.rulebook:
            return self.rulebook.has_assertions
        return self.is_general and any(isinstance(own, Check) for rule in self.rules for own in rule.body)

    @property
    def actor_count(self) -> int:
        return self.rulebook.instance_count if self.rulebook else len(self.processes)

    @cached_property
    def transient(self) -> list[Variable]:
        return [variable for variable in self.stored if variable.is_transient]

    @cached_property
    def initial_states(self) -> list[State]:
        states = (
            tuple(value for variable in self.stored for value in start.get(variable, variable.initial))
            for start in self.starts
        )
        return list(dict.fromkeys(states))

    @cached_property
    def place_sets(self) -> list[Places]:
        """Those that some rule yields to."""
        return list(dict.fromkeys(rule.yields_to for rule in self.rules if rule.yields_to))


def possible_steps(system: System) -> Iterator[Step]:
    """Of a system that is not in lockstep, without its automaton. They are in the order of their last process."""
    earlier: dict[tuple[Port, bool], list[Rule]] = defaultdict(list)
    for rule in system.rules:
        if rule.offer is None:
            yield (rule,)
            continue
        port = rule.offer.port
        sends = rule.offer.sends
        for partner in earlier[port, not sends]:
            if partner.process is not rule.process:
                yield (rule, partner) if sends else (partner, rule)
        earlier[port, sends].append(rule)

"""The steps of a process's places, as rules of the core."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from functools import partial

from iocheck.core.expressions import (
    FALSE,
    TRUE,
    Apply,
    Argument,
    Constant,
    Expression,
    Failure,
    Function,
    Received,
    Select,
    Unary,
    binary,
    joined,
    scalar,
)
from iocheck.core.statements import Check, Note, Statement, Switch, assign
from iocheck.core.system import Offer, Port, Rule
from iocheck.languages.promela import syntax
from iocheck.languages.promela.flow import Node, Place, Step
from iocheck.languages.promela.lifetimes import leaving, starting
from iocheck.languages.promela.transfers import Transfers, Way, accepting, cast
from iocheck.languages.promela.uses import run_of
from iocheck.languages.promela.values import Values
from iocheck.languages.promela.world import Instance, World


class Rules:
    def __init__(self, world: World) -> None:
        self._world = world
        self._ways: dict[tuple[Instance, Node], list[Way]] = {}
        # The processes whose `enabled` is being worked out.
        self._asked: set[Instance] = set()

    def values_of(self, instance: Instance | None) -> Values:
        return Values(self._world, self, instance)

    def outgoing(self, instance: Instance) -> list[list[Rule]]:
        return [[], *(self._at(instance, place) for place in instance.flow.places)]

    def _at(self, instance: Instance, place: Place) -> list[Rule]:
        ways = [self._ways_of(instance, step.node) for step in place.steps]
        # A statement may have several rules, so the steps' numbers are not theirs.
        firsts = list(itertools.accumulate(map(len, ways), initial=0))
        leading = {number for step in place.steps for span in step.yields_to for number in span}
        allowed = [] if place.is_in_d_step else [*self._provided(instance), *self._unsurpassed(instance)]
        rules = []
        for number, step in enumerate(place.steps):
            for way in ways[number]:
                guard = [*allowed, *way.guard]
                offer = way.offer
                yields_to = [range(firsts[span.start], firsts[span.stop]) for span in step.yields_to]
                if offer and offer.sends and number in leading:
                    guard.append(self._has_partner(instance, offer))
                elif offer and not offer.sends:
                    yields_to = []
                    escapes = [own for span in step.yields_to for earlier in span for own in ways[earlier]]
                    offer = _unless_taken(offer, escapes)
                if offer and step.node.context.d_step and (offer.sends or place.is_in_d_step):
                    guard.append(Failure("there can be no rendezvous inside a d_step", step.node.at))
                rules.append(
                    self._rule(instance, place, step, way._replace(guard=guard, offer=offer), yields_to)
                )
        if place.is_in_d_step and all(rule.guard or rule.offer for rule in rules) and not _has_else(place):
            source = instance.locations[place.node]
            blocked = Failure("this blocks inside a d_step", place.node.at)
            rules.append(
                Rule(instance.process, source, source, [blocked], yields_to_rules=[range(len(rules))])
            )
        return rules

    def _rule(self, instance: Instance, place: Place, step: Step, way: Way, yields_to: list[range]) -> Rule:
        world = self._world
        source = instance.locations[place.node]
        target = instance.locations[step.target]
        body = list(way.body)
        if target != source:
            body.append(instance.process.move_to(target))
        stays_in_d_step = step.keeps_control and step.target and step.target.context.d_step
        if world.last and not (stays_in_d_step or (way.offer and way.offer.sends)):
            body.append(assign(scalar(world.last), Constant(instance.pid)))
        if step.keeps_control and not stays_in_d_step:
            if world.timeout:
                body.append(assign(scalar(world.timeout), FALSE))
            if world.has_accepted and "accept" in instance.flow.places[target - 1].marks:
                body.append(assign(scalar(world.has_accepted), TRUE))
        site = world.program.site_numbers[step.node]
        return Rule(
            instance.process,
            source,
            target,
            [conjunct for conjunct in way.guard if conjunct != TRUE],
            body,
            way.offer,
            written=world.program.sites[site].written,
            yields_to_rules=yields_to,
            keeps_control=step.keeps_control,
            site=site,
        )

    def _ways_of(self, instance: Instance, node: Node) -> list[Way]:
        if (instance, node) not in self._ways:
            action = node.basic.action
            values = self.values_of(instance)
            if isinstance(action, syntax.Send | syntax.Receive):
                self._ways[instance, node] = Transfers(self._world, values).ways(action)
            else:
                self._ways[instance, node] = [self._way_of(instance, node, values)]
        return self._ways[instance, node]

    def _way_of(self, instance: Instance, node: Node, values: Values) -> Way:
        world = self._world
        action = node.action
        if run := run_of(action):
            body = [starting(world, run, values, self.values_of)]
            if isinstance(action, syntax.Assignment):
                body += self._stored(instance, action.target, binary(world.process_count, "-", TRUE))
            return Way(body=body)
        if isinstance(action, syntax.Condition):
            return Way([values.value(action.expression)])
        if isinstance(action, syntax.Assignment):
            return Way(body=self._stored(instance, action.target, values.value(action.value)))
        if isinstance(action, syntax.Assertion):
            return Way(body=[Check(values.value(action.condition), node.at)])
        if isinstance(action, syntax.Print):
            return Way(body=[Note(action, list(map(values.value, action.values)))])
        if isinstance(action, syntax.SetPriority):
            priority = values.value(action.priority)
            cases = {pid: list(_prioritising(own, priority)) for pid, own in world.at_pid.items()}
            return Way(body=[Switch(values.value(action.pid), cases)])
        return leaving(world, instance) if action is syntax.LEAVE else Way()

    def _stored(
        self, instance: Instance, target: syntax.Reference | syntax.Predefined, value: Expression
    ) -> list[Statement]:
        if isinstance(target, syntax.Reference):
            return [assign(self.values_of(instance).place(target), value)]
        if target.name == "_priority" and instance.priority:
            return [assign(scalar(instance.priority), value)]
        return [Note(None, [value])]

    def _provided(self, instance: Instance) -> list[Expression]:
        clause = instance.proctype.provided
        if clause is None:
            return []
        return [self._world.applied(("provided", instance), partial(self.values_of(instance).value, clause))]

    def _unsurpassed(self, instance: Instance) -> list[Expression]:
        """That no process of a higher priority is enabled."""
        if instance.priority is None:
            return []
        own = scalar(instance.priority)

        def test() -> Expression:
            higher = (
                joined("and", [binary(scalar(other.priority), ">", own), self.is_enabled(other)])
                for other in self._world.instances
                if other.priority and other.pid != instance.pid
            )
            return Unary("not", joined("or", higher))

        return [self._world.applied(("unsurpassed", instance), test)]

    def is_enabled(self, instance: Instance) -> Expression:
        if instance in self._asked:
            return Failure("whether this process is enabled depends on whether it is", instance.proctype.name)

        def at(place: Place) -> Expression:
            ways = [way for step in place.steps for way in self._ways_of(instance, step.node)]
            tests = (
                [*way.guard, *([self._has_partner(instance, way.offer)] if way.offer else [])]
                for way in ways
                if not way.offer or way.offer.sends
            )
            return joined("or", (joined("and", own) for own in tests))

        def test() -> Expression:
            self._asked.add(instance)
            places = (place for place in instance.flow.places if not place.is_in_d_step)
            here = Select(
                scalar(instance.process.control),
                {instance.locations[own.node]: at(own) for own in places},
                FALSE,
            )
            result = joined("and", [instance.exists, *self._provided(instance), here])
            self._asked.remove(instance)
            return result

        return self._world.applied(("enabled", instance), test)

    def _has_partner(self, sender: Instance, offer: Offer) -> Expression:
        arguments = [offer.address, *map(cast, offer.values, offer.port.types)]
        given = list(map(Argument, range(len(arguments))))

        def make() -> Function:
            others = (own for own in self._world.instances if own.pid != sender.pid)
            functions = filter(None, (self._receiving(own, offer.port) for own in others))
            return Function(len(given), joined("or", (Apply(function, given) for function in functions)))

        return Apply(self._world.shared(("partner", sender.pid, offer.port), make), arguments)

    def _receiving(self, instance: Instance, port: Port) -> Function | None:
        """Of a channel's number and a message, whether the process would take it."""

        def make() -> Function | None:
            cases = {}
            for place in instance.flow.places:
                nodes = [step.node for step in place.steps if isinstance(step.node.action, syntax.Receive)]
                ways = [way for node in nodes for way in self._ways_of(instance, node)]
                tests = [
                    joined(
                        "and",
                        [
                            *way.guard,
                            binary(way.offer.address, "==", Argument(0)),
                            accepting(way.wanted, _field),
                        ],
                    )
                    for way in ways
                    if way.offer and way.offer.port is port
                ]
                if tests:
                    cases[instance.locations[place.node]] = joined(
                        "and", [*self._provided(instance), joined("or", tests)]
                    )
            return (
                Function(1 + len(port.types), Select(scalar(instance.process.control), cases, FALSE))
                if cases
                else None
            )

        return self._world.shared(("receiving", instance, port), make)


def _field(number: int) -> Expression:
    return Argument(number + 1)


def _has_else(place: Place) -> bool:
    return any(step.node.action is syntax.ELSE for step in place.steps)


def _prioritising(instances: Sequence[Instance], priority: Expression) -> Iterator[Statement]:
    for instance in instances:
        if instance.priority:
            yield Switch(instance.exists, {1: [assign(scalar(instance.priority), priority)]})


def _unless_taken(offer: Offer, earlier: Sequence[Way]) -> Offer:
    """A receive yields only to other receives, and only for the messages that those take."""
    tests = [
        joined(
            "and",
            [*way.guard, binary(way.offer.address, "==", offer.address), accepting(way.wanted, Received)],
        )
        for way in earlier
        if way.offer and not way.offer.sends and way.offer.port is offer.port
    ]
    if not tests:
        return offer
    return offer._replace(accepts=joined("and", [Unary("not", joined("or", tests)), offer.accepts or TRUE]))

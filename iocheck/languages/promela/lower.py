"""A program and an extent to the core's system."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from iocheck.core.execute import Execution
from iocheck.core.expressions import FALSE, Constant, Expression, joined, scalar
from iocheck.core.operators import ModelError
from iocheck.core.system import System
from iocheck.core.variables import Variable
from iocheck.languages.interface import Request
from iocheck.languages.promela.extent import Seat
from iocheck.languages.promela.lifetimes import creation
from iocheck.languages.promela.program import Program
from iocheck.languages.promela.rules import Rules
from iocheck.languages.promela.world import BIT, Instance, World
from iocheck.text.source import SourceError


class Lowering:
    """`accepting` holds in the states that an `accept` label makes accepting, if those are asked for."""

    def __init__(self, program: Program, extent: Sequence[Seat], request: Request) -> None:
        self.world = world = World(program, extent, not request.overflow_is_error, int(request.has_claim))
        self.rules = Rules(world)
        for instance in world.instances:
            if len(instance.first_channels) == 1:
                instance.storage.fix_channel_numbers(instance.first_channels[0], program.aliases.assigned)
        self.accepting = (
            self._accepting() if request.with_accept_labels and program.has_mark("accept") else None
        )
        for instance in world.instances:
            instance.process.outgoing = self.rules.outgoing(instance)
            instance.process.start = instance.locations[instance.flow.start]
            instance.process.valid_ends = _valid_ends(instance)
        system = System(
            variables=[
                *world.globals.variables.values(),
                *filter(None, [world.last, world.timeout, world.has_accepted]),
            ],
            processes=[instance.process for instance in world.instances],
            queues=world.globals.queues,
            is_general=True,
            timeout=world.timeout,
            mark=world.has_accepted,
            stutters=request.stutters,
            receivers_wait=True,
            sites=program.sites,
        )
        self._set_initial_values(system)
        self.system = replace(system)

    def _accepting(self) -> Expression:
        """A label inside an atomic sequence leaves a mark in the state in which the sequence ends."""
        world = self.world
        places = (place for flow in world.program.flows.values() for place in flow.places)
        if any("accept" in place.marks and place.node.context.is_atomic for place in places):
            world.has_accepted = Variable("accepted", BIT, (0,))
        return joined(
            "or", [world.is_marked("accept"), scalar(world.has_accepted) if world.has_accepted else FALSE]
        )

    def _set_initial_values(self, system: System) -> None:
        world = self.world
        execution = Execution([0] * system.slot_count)
        try:
            execution.run(
                world.globals.initialising(
                    self.rules.values_of(None).value, lambda offset: Constant(offset + 1)
                )
            )
            for instance in world.instances:
                if Seat(instance.pid, instance.proctype.name.text) in world.program.initial:
                    priority = Constant(instance.proctype.priority)
                    execution.run(creation(world, instance, self.rules.values_of(instance), [priority]))
        except ModelError as error:
            raise SourceError(error.at, f"{error}, in the initial state") from None
        for variable in system.stored:
            variable.initial = tuple(execution.state[variable.slot : variable.slots.stop])


def _valid_ends(instance: Instance) -> frozenset[int]:
    places = instance.flow.places
    ends = [
        place for place in places if "end" in place.marks or any(step.target is None for step in place.steps)
    ]
    return frozenset([0, *(instance.locations[place.node] for place in ends)])

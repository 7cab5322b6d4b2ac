"""Starting a process, and leaving."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from iocheck.core.expressions import FALSE, Argument, Constant, Expression, binary, joined, scalar
from iocheck.core.statements import Call, Outgrow, Procedure, Statement, Switch, assign, filled
from iocheck.languages.promela import syntax
from iocheck.languages.promela.aliases import parameters_of
from iocheck.languages.promela.extent import Seat
from iocheck.languages.promela.parser import MOST_PROCESSES
from iocheck.languages.promela.transfers import Way, failing
from iocheck.languages.promela.uses import spread
from iocheck.languages.promela.values import Values
from iocheck.languages.promela.world import MOST_CHANNELS, Instance, World
from iocheck.text.source import NOWHERE, SourceError


def creation(
    world: World, instance: Instance, values: Values, given: Sequence[Expression]
) -> Iterator[Statement]:
    """`given` are its priority, and then its parameters, or some of them."""
    priority, *arguments = given
    channels = len(instance.storage.channels)
    if channels and instance.first_channels[-1] + channels - 1 > MOST_CHANNELS:
        is_over = binary(world.first_channel(instance), ">", Constant(MOST_CHANNELS + 1 - channels))
        at = instance.storage.channels[-1].creator.name
        yield Switch(is_over, {1: [failing(f"there can be at most {MOST_CHANNELS} channels", at)]})
    yield instance.process.move_to(instance.locations[instance.flow.start])
    if instance.priority:
        yield assign(scalar(instance.priority), priority)
    for parameter, argument in zip(parameters_of(instance.proctype), arguments, strict=False):
        yield assign(values.place(parameter), argument)
    first = world.first_channel(instance) if channels else FALSE
    yield from instance.storage.initialising(
        values.value, lambda offset: binary(first, "+", Constant(offset))
    )


def starting(
    world: World, run: syntax.Run, values: Values, values_of: Callable[[Instance], Values]
) -> Statement:
    proctype = world.program.proctypes[run.proctype.text]
    count = len(parameters_of(proctype))
    arguments = spread(run.arguments)
    if len(arguments) != count:
        counts = f"{proctype.parameters} arguments, and is given {len(run.arguments)}"
        why = counts if proctype.parameters != len(run.arguments) else "arguments of other types"
        raise SourceError(run.proctype, f"'{run.proctype.text}' takes {why}")
    procedure = world.shared(("run", proctype), partial(_starter, world, proctype, 1 + count, values_of))
    return Call(procedure, [Constant(run.priority or 1), *map(values.value, arguments)], run.at)


def _starter(
    world: World, proctype: syntax.Proctype, arity: int, values_of: Callable[[Instance], Values]
) -> Procedure:
    """The new process gets the next number."""
    given = list(map(Argument, range(arity)))
    last = max(instance.pid for instance in world.instances)
    cases: dict[int, Sequence[Statement]] = {
        pid: [Outgrow(Seat(pid, proctype.name.text))] for pid in range(min(last + 2, MOST_PROCESSES))
    }
    for instance in world.instances:
        if instance.proctype is proctype:
            body = list(creation(world, instance, values_of(instance), given))
            cases[instance.pid] = [Call(Procedure(arity, body, instance.process.control), given)]
    too_many = failing(f"there can be at most {MOST_PROCESSES} processes", NOWHERE)
    return Procedure(arity, [Switch(world.process_count, cases, [too_many])])


def leaving(world: World, instance: Instance) -> Way:
    """Only the youngest process can."""
    younger = [binary(own.exists, "==", FALSE) for own in world.at_pid.get(instance.pid + 1, ())]
    variables = (variable for variable in instance.process.variables if not variable.is_constant)
    return Way([joined("and", younger)], [own for variable in variables for own in filled(variable, [FALSE])])

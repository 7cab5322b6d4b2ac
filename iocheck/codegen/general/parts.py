"""The parts of a system of processes, whether it is flat or general."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING

from iocheck.codegen.general import part_kernels as kernels
from iocheck.codegen.general.code import GeneralCode
from iocheck.codegen.parts import CHECKS, Part, Parts
from iocheck.codegen.scalar.workspace import WS
from iocheck.core.system import Process, System
from iocheck.native import jit

if TYPE_CHECKING:
    from iocheck.reduction.general.choices import Choices


def process_parts(system: System, checks: bool, choices: Choices | None) -> Parts:
    """The `choices` may merge steps. They leave none out."""
    noting = GeneralCode(system, checks, lambda _: None, choices=choices, is_noting=True)
    return Parts(
        function=jit.address_of(kernels.part_successors),
        workspace=noting.workspace,
        tallies=noting.tallies,
        page_rows=noting.page_rows,
        noted=system.slot_count,
        tests=[CHECKS] if noting.fixed[WS.checks] else [],
        movers=list(_movers(system)),
    )


def _movers(system: System) -> Iterator[Part]:
    """Each process, and then its rendezvous with those before it."""
    first_rules = {rule.process: number for number, rule in reversed(list(enumerate(system.rules)))}
    ports = {
        (process, sends): {rule.offer.port for rule in process.rules if rule.offer and rule.sends == sends}
        for process in first_rules
        for sends in (True, False)
    }
    places: dict[Process, int] = {}
    place = itertools.count()
    for process in filter(first_rules.__contains__, system.processes):
        earlier = list(places)
        places[process] = next(place)
        yield Part(kernels.part_number(first_rules[process]))
        for other in earlier:
            for sender, receiver in ((other, process), (process, other)):
                if not ports[sender, True].isdisjoint(ports[receiver, False]):
                    next(place)
                    number = kernels.part_number(first_rules[sender], first_rules[receiver])
                    yield Part(number, places[sender], places[receiver])
